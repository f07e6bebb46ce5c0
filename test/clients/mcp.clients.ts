// What MCP hosts finally give their model, and leave in the user's project.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { forFile } from '../support/clean-up.js'
import { startCodex } from './hosts/codex.js'
import { startGeminiCli } from './hosts/gemini-cli.js'
import { findRefused, geminiRule, openAiRule } from './hosts/schema-rules.js'
import { callAndWait, summaryOf, UNFINISHED, type Session } from './hosts/session.js'
import { IMAGE_MODEL, picture } from './setup/pictures.js'
import { createProject, type Project } from './setup/project.js'

const VIDEO_MODEL = 'google/veo-3.1-fast'

const asImage = (png: Buffer) => ({ type: 'image/png', base64: png.toString('base64') })
const asReference = (png: Buffer) => ({
  image_url: { url: `data:image/png;base64,${png.toString('base64')}` },
})

/** Returns a new project, and the snippet that its user would paste into the host. */
async function configure(host: string) {
  const project = await createProject()
  // A call that takes longer than a second then gives the model a run to wait for.
  await project.apflow('config', 'set', '--global', 'mcp_wait', '1')
  const snippet = await project.apflow('mcp', '--load', 'executors.mjs', 'config', host)
  return { project, snippet }
}

/** The tests of one host share one conversation, because a host takes seconds to start. */
function testCommonBehaviour(host: { project: Project; session: Session }) {
  const fileInProject = (name: string) => readFileSync(join(host.project.folder, name))
  const lastRequestTo = (wanted: string) =>
    host.project.provider.requests.findLast(({ endpoint }) => endpoint === wanted)?.body

  function draw(png: Buffer, args: object) {
    host.project.setPicture(png)
    return callAndWait(host.session, 'image_executor', { model: IMAGE_MODEL, ...args })
  }

  test('makes a logo, edits it, makes a video, and leaves the three files in the project', async () => {
    const { session } = host
    const { provider } = host.project
    const paidBefore = { ...provider.paid }
    const [logo, blueLogo] = [picture('logo'), picture('blue logo')]

    const made = await draw(logo, { prompt: 'A fox logo', output_path: 'logo.png' })

    expect(summaryOf(made)).toMatchObject({
      status: 'completed',
      artifacts: [
        {
          uri: expect.stringMatching(/^artifact:\/\//),
          content_type: 'image/png',
          size: logo.length,
          saved_to: expect.stringMatching(/logo\.png$/),
        },
      ],
    })
    expect(made.images).toEqual([asImage(logo)])

    const edit = { prompt: 'Make it blue', images: ['logo.png'], output_path: 'logo-blue.png' }
    const edited = await draw(blueLogo, edit)

    expect(lastRequestTo('images')).toMatchObject({ input_references: [asReference(logo)] })
    expect(edited.images).toEqual([asImage(blueLogo)])

    // The provider finishes the video only after the model has been told to wait for it.
    provider.video.statuses = ['in_progress']
    const started = await session.call('video_executor', {
      prompt: 'The fox looks up',
      model: VIDEO_MODEL,
      image_url: 'logo-blue.png',
      output_path: 'intro.mp4',
    })
    expect(started.text).toMatch(UNFINISHED)
    const { run_id } = summaryOf(started)
    provider.video.statuses = ['completed']
    const filmed = await callAndWait(session, 'wait_task', { run_id })

    expect(lastRequestTo('videos')).toMatchObject({ frame_images: [asReference(blueLogo)] })
    expect(summaryOf(filmed)).toMatchObject({
      status: 'completed',
      artifacts: [{ content_type: 'video/mp4', saved_to: expect.stringMatching(/intro\.mp4$/) }],
    })
    expect(fileInProject('logo.png')).toEqual(logo)
    expect(fileInProject('logo-blue.png')).toEqual(blueLogo)
    expect(fileInProject('intro.mp4')).toEqual(Buffer.from(provider.video.content))
    expect(provider.paid).toEqual({
      chat: paidBefore.chat,
      images: paidBefore.images + 2,
      videos: paidBefore.videos + 1,
    })
  })

  test('saves a picture that was made earlier, without paying for it again', async () => {
    const icon = picture('icon')
    const [{ uri }] = summaryOf(await draw(icon, { prompt: 'An icon' })).artifacts
    const paidBefore = { ...host.project.provider.paid }

    const artifact_id = uri.replace('artifact://', '')
    const saved = await host.session.call('save_artifact', { artifact_id, output_path: 'icon.png' })

    expect(saved.text).toContain('icon.png')
    expect(fileInProject('icon.png')).toEqual(icon)
    expect(host.project.provider.paid).toEqual(paidBefore)
  })

  test('shows the model a preview of a large picture, and saves the whole picture', async () => {
    const poster = picture('poster', 1024)

    const { text, images } = await draw(poster, { prompt: 'A poster', output_path: 'poster.png' })

    expect(images, `The model got: ${text}`).toHaveLength(1)
    expect(Buffer.byteLength(images[0].base64, 'base64')).toBeLessThan(poster.length / 4)
    expect(text).toContain('artifact://')
    expect(fileInProject('poster.png').equals(poster)).toBe(true)
  })

  test("gives the model an executor's own text and image", async () => {
    const chart = asImage(picture('chart'))
    const args = { caption: 'Sales rose in May.', base64: chart.base64 }

    const { text, images } = await callAndWait(host.session, 'caption_picture', args)

    expect(text.split('\n')).toContain('Sales rose in May.')
    expect(text).not.toContain(chart.base64)
    expect(images).toEqual([chart])
  })

  test('lists a run that the model has made', async () => {
    const { run_id } = summaryOf(await callAndWait(host.session, 'forecast', { city: 'Lisbon' }))

    const { text } = await host.session.call('list_tasks', {})

    expect(text).toContain(run_id)
  })

  test("offers a user's schema in a form that the model APIs accept", async () => {
    const tool = await host.session.findTool('place_order')

    expect(tool?.schema).toMatchObject({
      properties: { currency: {}, quantity: {}, delivery: {}, note: {}, product: {} },
    })
    expect(findRefused(tool?.schema, openAiRule, 'place_order')).toEqual([])
    expect(findRefused(tool?.schema, geminiRule, 'place_order')).toEqual([])
  })

  test("still checks arguments against the whole of a user's schema", async () => {
    const order = {
      currency: 'EUR',
      quantity: 2,
      delivery: { method: 'pickup', store: 'Lisbon' },
      note: 'Wrap it',
      product: 'mug',
    }

    const accepted = await callAndWait(host.session, 'place_order', order)
    const refused = await host.session.call('place_order', { ...order, product: 'test-mug' })

    expect(summaryOf(accepted)).toMatchObject({ status: 'completed', result: { ordered: order } })
    expect(refused.text).toMatch(/product.*pattern/)
    expect(refused.text).not.toMatch(/ordered|in_progress/)
  })
}

describe('Codex', () => {
  const host = forFile(async () => {
    const { project, snippet } = await configure('codex')
    return { project, session: await startCodex(project, snippet) }
  })

  testCommonBehaviour(host)

  test('finds the image tool first when the model searches for "edit a picture"', async () => {
    const [best] = await host.session.search('edit a picture')

    expect(best?.name).toBe('image_executor')
  })
})

describe('Codex with the default tool list', () => {
  test('gives the model a picture as an image', async () => {
    const { project, snippet } = await configure('codex')
    const withoutSetting = snippet.replace(/"?APFLOW_MCP_TOOLS"? = "essentials",?/, '')
    const session = await startCodex(project, withoutSetting)
    const logo = picture('logo')
    project.setPicture(logo)

    const args = { prompt: 'A fox logo', model: IMAGE_MODEL }
    const { text, images } = await callAndWait(session, 'image_executor', args)

    expect(await session.findTool('clone_task')).toBeDefined()
    expect(images, `The model got: ${text}`).toEqual([asImage(logo)])
  })
})

describe('Gemini CLI', () => {
  const host = forFile(async () => {
    const { project, snippet } = await configure('gemini')
    return { project, session: await startGeminiCli(project, snippet) }
  })

  testCommonBehaviour(host)

  test('reads the link to a new artifact as a resource', async () => {
    const { text } = await callAndWait(host.session, 'sales_report', { region: 'North' })
    const [link = 'no link'] = /artifact:\/\/[\w-]+/.exec(text) ?? []

    // Gemini CLI reads only listed resources, and refreshes its list in the background.
    const read = async () => (await host.session.readResource(link)).text
    await expect.poll(read, { timeout: 30_000 }).toContain('region,units\nNorth,42')
  })
})
