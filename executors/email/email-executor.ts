import { buffer } from 'node:stream/consumers'
import { z } from 'zod'
import type { Context } from '../../src/core/execution/context.js'
import { defineExecutor, type Executor } from '../../src/core/executor.js'
import { newId } from '../../src/core/ids.js'
import { importOptional } from '../../src/core/optional-package.js'
import { permanent } from '../../src/core/task-error.js'
import { version } from '../../src/core/version.js'
import { artifactIdOf } from '../models/attachments.js'
import type { EmailOptions } from '../options.js'
import { exchange } from '../outside/exchange.js'
import { bearer } from '../outside/inputs.js'
import { requesterOf } from '../outside/operator-api.js'
import { emailInputs, fillHtml, type Email, type EmailInputs, type Sent } from './inputs.js'

const LARGEST_ATTACHMENTS = 25 * 1024 * 1024

const output = z.object({
  success: z.boolean(),
  provider: z.string(),
  message_id: z.string(),
  rejected: z
    .array(z.string())
    .describe('Recipients that an SMTP server refused while it took others.'),
})

async function emailOf(inputs: EmailInputs, own: EmailOptions, ctx: Context): Promise<Email> {
  const {
    to,
    cc,
    bcc,
    reply_to,
    subject,
    body: text,
    html,
    from_email: from = own.from_email,
  } = inputs
  if (from === undefined)
    throw permanent('invalid_input', 'Give from_email, or have the operator set FROM_EMAIL.')
  const artifacts = await Promise.all(
    inputs.attachments.map((reference) => ctx.artifacts.get(artifactIdOf(reference))),
  )
  if (artifacts.reduce((sum, { size }) => sum + size, 0) > LARGEST_ATTACHMENTS)
    throw permanent('limit_exceeded', `Attachments may have ${LARGEST_ATTACHMENTS} bytes together.`)
  const attachments = await Promise.all(
    artifacts.map(async ({ id, name, content_type }) => ({
      filename: name,
      content_type,
      content: await buffer((await ctx.artifacts.open(id)).body),
    })),
  )
  return { from, to, cc, bcc, reply_to, subject, text, html, attachments }
}

async function sendByResend(
  email: Email,
  key: string | undefined,
  mark: string,
  own: EmailOptions,
  signal: AbortSignal,
): Promise<Sent> {
  if (!key)
    throw permanent(
      'missing_key',
      'Give api_key or smtp_host, or have the operator set RESEND_API_KEY or SMTP_HOST.',
    )
  const headers = { ...bearer(key), 'idempotency-key': mark, 'user-agent': `apflow/${version}` }
  const request = await requesterOf(
    { label: 'Resend', url: own.resend_base_url ?? 'https://api.resend.com', headers },
    signal,
  )
  const attachments = email.attachments.map((file) => ({
    ...file,
    content: file.content.toString('base64'),
  }))
  const reply = await request('/emails', {
    method: 'POST',
    body: { ...email, attachments: attachments.length > 0 ? attachments : undefined },
  })
  return { message_id: z.object({ id: z.string() }).parse(await reply.json()).id, rejected: [] }
}

function providerOf({ provider, smtp_host, api_key }: EmailInputs, own: EmailOptions): string {
  if (provider) return provider
  if (smtp_host !== undefined) return 'smtp'
  return (api_key ?? own.resend_api_key) === undefined && own.smtp_host ? 'smtp' : 'resend'
}

export function emailExecutor(own: EmailOptions = {}): Executor {
  return defineExecutor({
    id: 'send_email_executor',
    name: 'Send an email',
    description: 'Send an email, with attachments, over SMTP or through Resend.',
    extension: 'email',
    tags: ['network'],
    hints: { open_world: true },
    input: emailInputs,
    output,
    credentials: ['api_key', 'smtp_password'],
    fill: { html: fillHtml },
    async execute(inputs, ctx) {
      for (const secret of [own.resend_api_key, own.smtp_password]) if (secret) ctx.redact(secret)
      const provider = providerOf(inputs, own)
      const smtp =
        provider === 'smtp' ? await importOptional('SMTP', () => import('./smtp.js')) : undefined
      const email = await emailOf(inputs, own, ctx)
      // With it, Resend sends one email even if `retry_on` has an unknown outcome repeated.
      const mark = await ctx.step('mark', newId)
      const send = (): Promise<Sent> =>
        exchange(ctx, { label: 'Sending the email', timeout: inputs.timeout }, (signal) =>
          smtp
            ? smtp.sendBySmtp(email, inputs, own, ctx, signal)
            : sendByResend(email, inputs.api_key ?? own.resend_api_key, mark, own, signal),
        )
      return { success: true, provider, ...(await ctx.step('send', send, { once: true })) }
    },
    demo: { success: true, provider: 'resend', message_id: 'demo', rejected: [] },
  })
}
