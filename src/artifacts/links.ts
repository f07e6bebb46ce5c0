const ARTIFACT_URI = /^artifact:\/\/([^/?#]+)\/?$/i
const DOWNLOAD_URL = /^(?:https?:\/\/[^?#]+)?\/api\/v1\/artifacts\/([\w-]+)\//i

/** The link by which MCP clients know an artifact. */
export function artifactUri(id: string): string {
  return `artifact://${id}`
}

/** The id in an `artifact://` link, a download path or a full download URL. */
export function artifactIdIn(link: string): string | undefined {
  return (ARTIFACT_URI.exec(link) ?? DOWNLOAD_URL.exec(link))?.[1]
}
