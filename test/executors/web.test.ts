import { createServer } from 'node:http'
import { describe, expect, test } from 'vitest'
import { WebSocketServer } from 'ws'
import { afterUse } from '../support/clean-up.js'
import { failure, reaching } from '../support/integrations.js'
import { httpServer, listenOn } from '../support/servers.js'

describe('scrape_executor', () => {
  const SCRAPE = 'scrape_executor'
  const paragraph =
    'The harbour was dredged last spring, and larger ships have called at it every week since then. '.repeat(
      4,
    )
  const article = `<!DOCTYPE html><html lang="en"><head><title>The harbour reopens | Coast News</title>
    <meta name="description" content="Ships &amp; trade are back"><meta property="og:site_name" content="Coast News"><meta name="author" content="News desk">
    <script>var tracker = "<p>not text</p>"</script><style>p { color: red }</style></head><body>
    <nav><ul><li><a href="/">Home</a><li><a href="/sport">Sport</a></ul></nav><div class="cookie-banner">We use cookies</div>
    <article><h1>The harbour reopens</h1><p>${paragraph}<p>Fees are &euro;5, says <a href="/port">the port</a>. ${paragraph}</article>
    <aside class="sidebar">Most read</aside><footer>All rights reserved</footer></body></html>`

  const serving = (body, type = 'text/html') =>
    httpServer((request, response) =>
      request.url === '/old'
        ? response.writeHead(302, { location: '/new' }).end()
        : response
            .writeHead(request.url === '/gone' ? 404 : 200, { 'content-type': type })
            .end(body),
    )

  test("gives a page's main text and metadata, up to max_chars", async () => {
    const [{ task }, url] = [await reaching(), await serving(article)]

    const { result } = await task(SCRAPE, { url: `${url}/old` })

    expect(result).toMatchObject({
      url: `${url}/new`,
      truncated: false,
      metadata: {
        title: expect.stringContaining('The harbour reopens'),
        description: 'Ships & trade are back',
        author: 'News desk',
        language: 'en',
      },
    })
    expect(result.result).toContain('since then.\n\nFees are €5, says the port.')
    expect(result.result).not.toMatch(/Sport|cookies|Most read|reserved|tracker|color/)
    expect((await task(SCRAPE, { url, max_chars: 11, extract_metadata: false })).result).toEqual({
      result: 'The harbour',
      url: `${url}/`,
      truncated: true,
    })
  })

  test.each([
    [
      'a meta tag',
      '<meta charset="windows-1251"><p>\xcf\xf0\xe8\xe2\xe5\xf2',
      'text/html',
      'Привет',
    ],
    ['the header', '<html><p>\x93\xfa\x96\x7b</html>', 'text/html; charset=Shift_JIS', '日本'],
    ['nothing', '<p>caf\xe9 \x80', 'text/html', 'café €'],
    ['its mark', '\xff\xfeh\0\xe9\0', 'text/plain', 'hé'],
  ])('reads the charset that %s names', async (_name, bytes, type, text) => {
    const url = await serving(Buffer.from(bytes, 'latin1'), type)

    expect((await (await reaching()).task(SCRAPE, { url })).result.result).toBe(text)
  })

  test('each failure names its cause', async () => {
    const [{ task }, url] = [
      await reaching(),
      await serving('<html><body><div id="app"></div><script>go()</script></body></html>'),
    ]

    expect(await task(SCRAPE, { url })).toMatchObject(failure('empty_page', 'JavaScript'))
    expect(await task(SCRAPE, { url: `${url}/gone` })).toMatchObject(failure('http_404'))
    expect(await task(SCRAPE, { url: await serving('%PDF\0', 'application/pdf') })).toMatchObject(
      failure('not_a_page'),
    )
    expect(await task(SCRAPE, { url: await serving('x'.repeat(11_000_000)) })).toMatchObject(
      failure('limit_exceeded'),
    )
    expect(await task(SCRAPE, { url: await httpServer(() => {}), timeout: 0.05 })).toMatchObject(
      failure('timeout'),
    )
    expect(await (await reaching({}, { outbound: {} })).task(SCRAPE, { url })).toMatchObject(
      failure('forbidden', 'loopback'),
    )
  })
})

describe('websocket_executor', () => {
  const WS = 'websocket_executor'

  async function echoServer() {
    const server = createServer()
    const sockets = new WebSocketServer({
      server,
      verifyClient: ({ req }) => req.url !== '/locked',
    })
    const seen = []
    afterUse(() => sockets.clients.forEach((socket) => socket.terminate()))
    sockets.on('connection', (socket, { url, headers }) => {
      if (url === '/greeting') socket.send('Welcome')
      socket.on('message', (data: Buffer) => {
        const text = data.toString()
        seen.push(text)
        if (text === 'close') socket.close(4000, 'Go away')
        else if (text === 'bytes' || text === 'flood')
          socket.send(Buffer.alloc(text === 'bytes' ? 3 : 11_000_000))
        else if (text !== 'silence') socket.send(JSON.stringify({ text, key: headers['x-key'] }))
      })
    })
    return { url: `ws://127.0.0.1:${await listenOn(server)}`, seen, sockets }
  }

  test('sends a message and gives the reply', async () => {
    const [{ task }, { url, seen }] = [await reaching(), await echoServer()]

    expect((await task(WS, { url, message: { a: 1 }, headers: { 'x-key': 5 } })).result).toEqual({
      success: true,
      message_sent: { a: 1 },
      response: { text: '{"a":1}', key: '5' },
    })
    expect(
      (await task(WS, { url: `${url}/greeting`, message: 'hi', skip: 1 })).result.response,
    ).toEqual({ text: 'hi' })
    expect((await task(WS, { url, message: 'bytes' })).result.response).toEqual({ base64: 'AAAA' })
    expect(
      (await task(WS, { url, message: 'silence', wait_response: false })).result.response,
    ).toBeNull()
    await expect.poll(() => seen.at(-1)).toBe('silence')
  })

  test('each failure names its cause, and no message is sent twice', async () => {
    const [{ task }, { url, seen, sockets }] = [await reaching(), await echoServer()]
    const send = (message, more = {}) =>
      task(WS, { url, message, ...more }, { retry: { max_attempts: 3 } })

    expect(await send('close')).toMatchObject(failure('connection_closed', '4000 Go away'))
    expect(await send('flood')).toMatchObject(failure('limit_exceeded'))
    expect(await send('x', { url: `${url}/locked` })).toMatchObject(failure('http_401'))
    expect(seen).toEqual(['close', 'flood'])
    expect(await send('silence', { timeout: 0.2 })).toMatchObject({
      ...failure('timeout'),
      attempt: 1,
    })
    await expect.poll(() => sockets.clients.size).toBe(0)
    expect(
      await (await reaching({}, { outbound: {} })).task(WS, { url, message: 'x' }),
    ).toMatchObject(failure('forbidden'))
  })

  test('a handshake that fails for a reason that may pass is tried again, when the server says', async () => {
    const answers = [
      '',
      'HTTP/1.1 502 Bad Gateway\r\n\r\n',
      'HTTP/1.1 429 Wait\r\nRetry-After: 900\r\n\r\n',
    ]
    const server = createServer().on('upgrade', (_request, socket) => socket.end(answers.shift()))
    const [{ engine, task }, port] = [await reaching(), await listenOn(server)]
    const started = engine.clock.now()

    const inputs = { url: `ws://127.0.0.1:${port}`, message: 'x' }
    const { attempt } = await task(WS, inputs, { retry: { max_attempts: 4 } })

    expect([attempt, engine.clock.now() - started >= 900_000]).toEqual([4, true])
  })

  test('a name is looked up once, by the guard', async () => {
    const { url } = await echoServer()
    const resolve = async () => [{ address: '127.0.0.1', family: 4 }]
    const { task } = await reaching({}, { outbound: { allow: ['chat.test'], resolve } })

    expect(
      (await task(WS, { url: url.replace('127.0.0.1', 'chat.test'), message: 'hi' })).status,
    ).toBe('completed')
    expect(
      await task(WS, { url: url.replace('127.0.0.1', 'other.test'), message: 'hi' }),
    ).toMatchObject(failure('forbidden'))
  })
})
