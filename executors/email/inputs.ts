import { z } from 'zod'
import { joinParts, partText, type TemplatePart } from '../../src/templates/template.js'
import { referenceSchema } from '../models/attachments.js'
import { portInput, timeoutInput } from '../outside/inputs.js'

const ADDRESS = String.raw`[^\s@<>(),;:"\\]+@[^\s@<>(),;:"\\]+`
/** Exactly one, so that a value from a template cannot add a recipient or a header. */
const mailbox = z
  .string()
  .trim()
  .regex(
    new RegExp(String.raw`^(${ADDRESS}|("[^"\\\r\n]*" *|[^"@<>(),;:\\\r\n]*)<${ADDRESS}>)$`),
    'Must be one address, such as ada@example.com or Ada <ada@example.com>. Several go in a list',
  )
const oneOrMore = z
  .union([z.string(), z.array(z.string())])
  .transform((given) => [given].flat())
  .pipe(z.array(mailbox).max(50))

export const emailInputs = z
  .strictObject({
    provider: z.enum(['resend', 'smtp']).optional().describe('Default: the one that has settings.'),
    to: oneOrMore.refine((list) => list.length > 0, 'Needs an address').describe('Recipients.'),
    subject: z
      .string()
      .transform((text) => text.replaceAll(/\s*[\r\n]\s*/g, ' ').trim())
      .describe('Subject line.'),
    from_email: mailbox.optional().describe('Sender.'),
    body: z.string().optional().describe('Plain text.'),
    html: z.string().optional().describe('Template values within it are escaped.'),
    cc: oneOrMore.optional().describe('Copy recipients.'),
    bcc: oneOrMore.optional().describe('Hidden recipients.'),
    reply_to: oneOrMore.optional().describe('Where replies go.'),
    attachments: z.array(referenceSchema).max(20).default([]).describe('Artifacts.'),
    api_key: z.string().optional().describe('For Resend.'),
    smtp_host: z.string().optional().describe('Mail server.'),
    smtp_port: portInput.optional().describe('Default 587. On 465, TLS starts at once.'),
    smtp_username: z.string().optional().describe('Login name.'),
    smtp_password: z.string().optional().describe('Login password.'),
    smtp_use_tls: z.boolean().default(true).describe('Insists on STARTTLS.'),
    verify: z.boolean().default(true).describe('false accepts any TLS certificate of smtp_host.'),
    timeout: timeoutInput(30),
  })
  .refine(({ body, html }) => (body ?? html) !== undefined, 'Give a body or html')
export type EmailInputs = z.output<typeof emailInputs>

export interface Email extends Pick<
  EmailInputs,
  'to' | 'cc' | 'bcc' | 'reply_to' | 'subject' | 'html'
> {
  from: string
  text: string | undefined
  attachments: { filename: string; content_type: string; content: Buffer }[]
}

export interface Sent {
  message_id: string
  rejected: string[]
}

/** A value that stands alone is the whole document. */
export function fillHtml(parts: TemplatePart[]): unknown {
  if (parts.length === 1) return joinParts(parts)
  const escaped = (part: TemplatePart): string =>
    partText(part).replaceAll(/[&<>"']/g, (sign) => `&#${sign.charCodeAt(0)};`)
  return parts.map((part) => ('text' in part ? part.text : escaped(part))).join('')
}
