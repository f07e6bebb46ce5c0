/** An artifact's name is a task's text. As a file's name, it must neither leave its folder nor hide. */
export function fileNameOf(name: string): string {
  const plain = name.replaceAll(/[\p{Cc}/\\:*?"<>|]/gu, '_')
  return Array.from(plain).slice(-60).join('').replace(/^\./, '_')
}
