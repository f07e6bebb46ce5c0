import { expect, test } from 'vitest'
import { defineFlow, z } from '../../src/index.js'
import { afterUse } from '../support/clean-up.js'
import { newCluster } from '../support/cluster.js'
import { executor, gate } from '../support/engines.js'
import { repo, tempFolder } from '../support/folders.js'
import { startPostgres } from '../support/postgres-server.mjs'
import { cli, serve, start } from '../support/processes.js'
import { jwtSecret, tokenFor } from '../support/servers.js'
import { drawMedia } from './chromium.mjs'
import { button, liveServer, textOf, withBrowser } from './pages.js'

const { shared, visit } = withBrowser()

const summary = (page) => textOf(page.getByRole('region', { name: 'Summary' }))
const panel = (page) => page.getByRole('complementary', { name: 'Task' })
const link = (page, name) => page.getByRole('link', { name, exact: true })

test('a browser lands in the list of runs, which is live and can be filtered', async () => {
  const { url, engine } = await liveServer()
  const page = await visit(url)
  const main = textOf(page.getByRole('main'))
  await main.toContain('No runs yet')

  for (const id of ['echo', 'fail']) await engine.handleExecute({ executor: id })

  await textOf(page.getByRole('table')).toMatch(/Failed.*It broke.*Completed/s)
  await button(page, 'Failed').click()
  await expect.poll(() => page.getByRole('row').count()).toBe(2)
  await button(page, 'Cancelled').click()
  await textOf(page.getByRole('main')).toContain('No run matches')
  expect((await fetch(`${url}/console/`)).headers.get('content-security-policy')).toMatch(
    /^default-src 'none'(?!.*unsafe)/,
  )
})

test('a run is followed live: its graph, streamed text, logs, attempts, cost, picture and film', async () => {
  const { png, webm } = await drawMedia(shared.browser)
  const slow = gate()
  const makes = executor('makes', async (inputs, ctx) => {
    if (ctx.attempt === 1) throw new Error('Busy at first')
    ctx.delta('Once upon')
    ctx.log.warn('Low on ink')
    await slow.execute(inputs, ctx)
    ctx.delta(' a time')
    ctx.usage({ cost: 0.25 })
    await ctx.artifacts.save({ name: 'a.png', content: png })
    await ctx.artifacts.save({ name: 'a.webm', content: webm })
    return { pages: 3 }
  })
  const { engine, at } = await liveServer([makes])
  const tasks = [
    { id: 'tale', executor: 'makes', inputs: { topic: 'foxes' }, retry: { initial_delay: 0 } },
    { id: 'print', executor: 'echo', dependencies: ['tale'] },
  ]
  const page = await visit(at(`runs/${(await engine.handleExecute({ tasks })).run_id}`))

  await button(page, 'tale: Running').click()
  await textOf(panel(page)).toMatch(/Once upon\n.*foxes.*Low on ink.*#1.*Busy at first.*#2/s)
  slow.open()

  await button(page, 'print: Completed').waitFor()
  await textOf(panel(page)).toMatch(/\$0\.25.*Once upon a time.*pages/s)
  await expect
    .poll(() =>
      panel(page)
        .locator('img')
        .evaluate((image) => image.naturalWidth),
    )
    .toBe(480)
  await expect
    .poll(() =>
      panel(page)
        .locator('video')
        .evaluate((video) => video.videoWidth),
    )
    .toBe(480)
  await button(page, 'Timeline').click()
  await textOf(page.getByRole('group', { name: 'Timeline' })).toMatch(/tale.*print/s)
})

test('a run of 1,000 tasks can be searched, and walked with the keyboard', async () => {
  const { engine, at } = await liveServer()
  const tasks = Array.from({ length: 999 }, (_, n) => ({
    id: `t${n}`,
    executor: n === 617 ? 'fail' : 'echo',
    dependencies: ['first'],
  }))
  const { run_id } = await engine.handleExecute({
    tasks: [{ id: 'first', executor: 'echo' }, ...tasks],
  })
  const page = await visit(at(`runs/${run_id}`))
  await summary(page).toContain('999 of 1,000 completed')

  await page.keyboard.press('/')
  await page.keyboard.type('failed')
  await textOf(page.getByRole('status')).toBe('1 of 1,000 tasks')
  const isInView = () =>
    page.locator('[data-task=t617]').evaluate((box) => {
      const { x, y, width, height } = box.getBoundingClientRect()
      return box.contains(document.elementFromPoint(x + width / 2, y + height / 2))
    })
  await expect.poll(isInView).toBe(true)
  await page.locator('[data-task=t617]').press('Enter')
  await textOf(panel(page)).toContain('It broke')
  await page.keyboard.press('ArrowDown')
  await textOf(panel(page).locator('h2')).toBe('t618')
  await page.keyboard.press('Escape')
  await panel(page).waitFor({ state: 'detached' })
  await page.getByRole('searchbox').fill('')
  await page.getByText('Timeline').click()
  await expect.poll(() => page.locator('.timeline button').count()).toBe(1000)
})

test('a run is cancelled, resumed, and answered from a form', async () => {
  const schema = z.object({ amount: z.number().max(100), speed: z.enum(['slow', 'fast']) })
  const asks = executor('asks', async (_inputs, ctx) => ({
    ...Object(await ctx.ask('details', { prompt: 'How much?', schema })),
    sure: await ctx.ask('sure', { prompt: 'Sure?', schema: { type: 'boolean' } }),
  }))
  const { engine, at } = await liveServer([asks])
  const page = await visit(at(`runs/${(await engine.handleExecute({ executor: 'asks' })).run_id}`))

  await button(page, 'Cancel the run').click()
  await button(page, 'Resume').click()
  await page.getByLabel('amount').fill('500')
  await page.getByLabel('speed').selectOption({ label: 'fast' })
  await button(page, 'Send the answer').click()
  await textOf(page.getByRole('alert')).toContain('amount')
  await page.getByLabel('amount').fill('40')
  await page.keyboard.press('Enter')
  await button(page, 'No').click()

  await summary(page).toContain('Completed')
  const [{ id }] = await engine.call('runs.list')
  expect((await engine.handleStatus({ run_id: id })).result).toEqual({
    amount: 40,
    speed: 'fast',
    sure: false,
  })
})

test('a flow is run from a form, and the copied calls do the same over curl, A2A and MCP', async () => {
  const input = z.object({
    name: z.string(),
    times: z.int().default(2),
    loud: z.boolean().optional(),
    tags: z.array(z.string()).optional(),
  })
  const calls: unknown[] = []
  const notes = executor('notes', (inputs) => calls.push(inputs))
  const inputs = Object.fromEntries(
    Object.keys(input.shape).map((name) => [name, `\${params.${name}}`]),
  )
  const flow = defineFlow({
    name: 'welcome',
    description: 'Welcomes',
    input,
    tasks: [{ executor: 'notes', inputs }],
  })
  const { at } = await liveServer([notes, flow])
  const page = await visit(at('start'), { permissions: ['clipboard-read', 'clipboard-write'] })
  const name = `O'Neil "$(id)" \\ 007`

  await page.getByRole('link', { name: 'welcome' }).click()
  await page.getByLabel('name').fill(name)
  await page.getByLabel('loud').selectOption({ label: 'No' })
  await page.getByLabel('tags').fill('["a"')
  await button(page, 'Run').click()
  await textOf(page.getByRole('alert')).toBe('tags is not valid JSON.')
  await page.getByLabel('tags').fill('["a"]')
  for (const protocol of ['curl', 'A2A', 'MCP']) {
    await button(page, protocol).click()
    await button(page, 'Copy the call').click()
    const copied = await page.evaluate(() => navigator.clipboard.readText())
    await start('sh', ['-c', copied], { env: { no_proxy: '*' } }).exited
  }
  await button(page, 'Run').dblclick()

  await summary(page).toContain('Completed')
  expect(calls).toEqual(
    Array.from({ length: 4 }, () => ({ name, times: 2, loud: false, tags: ['a'] })),
  )
})

test('whatever a task says is shown as text', async () => {
  const markup = '<img src=x onerror="throw 1"><b id="made">bold</b>'
  const says = executor('says', async (_inputs, ctx) => {
    ctx.log.info(markup)
    ctx.delta(markup)
    await ctx.artifacts.save({
      name: markup,
      content_type: 'image/svg+xml',
      content: '<svg onload="throw 1"/>',
    })
    await ctx.artifacts.save({ name: 'link', url: 'javascript:alert(1)' })
    await ctx.ask('q', {
      prompt: markup,
      schema: { type: 'object', properties: { [markup]: { description: markup } } },
    })
  })
  const { engine, at } = await liveServer([says])
  const tasks = [
    { id: markup, executor: 'says', inputs: { [markup]: markup } },
    { executor: 'fail', inputs: { message: markup } },
  ]
  const { run_id } = await engine.handleExecute({ tasks })
  const page = await visit(at(`runs/${run_id}`))

  await button(page, `${markup}: Needs input`).click()

  await expect
    .poll(async () => (await page.getByRole('main').innerText()).split(markup).length)
    .toBeGreaterThan(11)
  expect(await page.locator('#made, main img, a[href^=javascript]').count()).toBe(0)
})

test('schedules are switched and run, and cost, nodes and snippets are shown', async () => {
  const pays = executor('pays', (_inputs, ctx) =>
    ctx.spending.record({
      kind: 'text',
      provider: 'p',
      model: 'small',
      status: 'completed',
      usage: { cost: 1.5 },
    }),
  )
  const { engine, at, url } = await liveServer([pays])
  const page = await visit(at('schedules'))
  await textOf(page.getByRole('main')).toContain('Nothing is scheduled')
  await engine.call('tasks.create', {
    name: 'bill',
    executor: 'pays',
    schedule_type: 'interval',
    schedule_expression: '30d',
  })

  await button(page, 'Turn on').click()
  await textOf(page.getByRole('table')).toMatch(/in (29|30) days/)
  await button(page, 'Run now').click()
  await summary(page).toContain('Completed')

  await link(page, 'Cost').click()
  await textOf(page.getByRole('table')).toMatch(/small\s+1\s+0\s+\$1\.50/)
  expect(await page.getByRole('img', { name: '$1.50' }).count()).toBe(1)
  await link(page, 'Nodes').click()
  await textOf(page.getByRole('main')).toMatch(/Healthy.*runs alone/s)
  await link(page, 'Connect').click()
  await button(page, 'Cursor').click()
  await textOf(page.getByLabel('the MCP snippet', { exact: true })).toContain(`"url": "${url}/mcp"`)
  const client = await page.getByLabel('the A2A snippet', { exact: true }).innerText()
  expect(
    await start(process.execPath, ['--input-type=module'], { input: client, cwd: repo }).exited,
  ).toMatchObject({ code: 0, stdout: expect.stringContaining('completed') })
})

test('it follows the system between light and dark, and remembers a choice', async () => {
  const page = await visit((await liveServer()).url, { colorScheme: 'dark' })
  const isDark = () =>
    page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.body).backgroundColor)) < 100)
  expect(await isDark()).toBe(true)

  await button(page, 'Light or dark').click()
  await page.reload()

  await expect.poll(isDark).toBe(false)
})

test("a token signs in, shows only its user's runs, and is asked for again when it is no longer good", async () => {
  const server = await liveServer([], { jwtSecret })
  const { engine, url } = server
  await engine.handleExecute({ executor: 'echo' }, { user_id: 'ada' })
  await engine.handleExecute({ executor: 'fail' }, { user_id: 'bob' })
  const page = await visit(url)
  const signIn = async (token) => {
    await page.getByLabel('Token').fill(token)
    await page.keyboard.press('Enter')
  }

  await signIn('guess')
  await textOf(page.getByRole('alert')).toContain('not a JWT')
  await signIn(await tokenFor('ada'))

  await textOf(page.getByRole('table')).toMatch(/^(?!.*fail).*echo/s)
  expect(
    await page.evaluate(() => document.cookie + JSON.stringify([localStorage, sessionStorage])),
  ).toBe('[{},{}]')
  server.update({ jwtSecret: 'another secret that is long enough' })
  await textOf(page.getByRole('main')).toContain('Sign in')
})

test('an account signs in, outlasts its access token, and signs out', async () => {
  const dataDir = tempFolder()
  await cli(['users', 'add', 'ada@example.com', '--data-dir', dataDir], {
    input: 'a long password',
  })
  const { url } = await serve({
    dataDir,
    env: { APFLOW_JWT_SECRET: jwtSecret, APFLOW_ACCOUNTS: '1' },
  })
  const page = await visit(url)

  await page.getByLabel('Email').fill('ada@example.com')
  await page.getByLabel('Password').fill('a long password')
  await page.keyboard.press('Enter')
  await textOf(page.getByRole('main')).toContain('No runs yet')
  await page.context().clearCookies()
  await link(page, 'Nodes').click()

  await textOf(page.getByRole('main')).toMatch(/Healthy.*Only admins/s)
  await button(page, 'Sign out').click()
  await page.getByLabel('Email').waitFor()
  await page.reload()
  await textOf(page.getByRole('main')).toContain('Sign in')
  expect(await page.context().cookies()).toEqual([])
})

test('a run is followed through a restart of the server', async () => {
  const options = { dataDir: tempFolder(), args: ['--load', 'examples/approval'] }
  const first = await serve(options)
  const { run_id } = await first.core.handleExecute({
    executor: 'refund',
    inputs: { customer: 'Ada', amount: 40 },
  })
  const page = await visit(`${first.url}/console/#/runs/${run_id}`)
  await summary(page).toContain('Needs input')

  await first.kill()
  await textOf(page.getByRole('alert')).toContain('cannot be reached')
  await serve({ ...options, args: [...options.args, '--port', new URL(first.url).port] })
  await button(page, 'Yes').click()

  await summary(page).toContain('Completed')
  expect(await page.getByRole('alert').count()).toBe(0)
})

test("a cluster's nodes are listed, and one that leaves shows as stopped", async () => {
  const { url, remove } = await startPostgres({ fsync: 'off' })
  afterUse(remove)
  const cluster = newCluster({}, { url, schema: 'console' })
  const [api, worker] = await Promise.all([
    cluster.api(),
    cluster.worker('gpu-1', {}, ['--labels', 'gpu,zone=eu']),
  ])
  const page = await visit(`${api.url}/console/#/nodes`)
  const row = page.getByRole('row').filter({ hasText: 'gpu-1' })

  await textOf(row).toMatch(/Healthy.*worker.*gpu.*zone=eu.*0 of 256/s)
  await worker.kill('SIGTERM')

  await expect.poll(() => row.innerText()).toContain('Stopped')
})
