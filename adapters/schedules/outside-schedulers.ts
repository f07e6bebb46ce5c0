// What to give to cron or Kubernetes, so that they trigger a task.
import { createHash } from 'node:crypto'
import { stringify } from 'yaml'
import { invalid } from '../../src/core/errors.js'
import { shellWord } from '../../src/core/shell-word.js'
import { readCron, wallTimes } from '../../src/scheduler/expressions/cron.js'

export interface OutsideSchedule {
  /** The trigger's URL. */
  url: string
  cron: string
  /** What proves the call: the task's key in APFLOW_WEBHOOK_KEY, a token in APFLOW_TOKEN, or nothing. */
  proof: 'signature' | 'token' | 'none'
}

/** Kubernetes knows Sunday only as 0, and so not as the end of a range. */
function plainWeekdays(field: string): string {
  if (!/7|-sun|-0/.test(field)) return field
  const next = wallTimes(`0 0 * * ${field}`)
  const midnights = [0, 1, 2, 3, 4, 5, 6].map((day) => Date.UTC(2024, 0, 7 + day))
  return midnights.flatMap((time, day) => (next(time - 1000) === time ? [day] : [])).join()
}

function plainCron(cron: string): string {
  const pattern = readCron(cron)
  if (/#|(^|[ ,\d-])[lw]+($|[ ,])|[a-z]{3}l/.test(pattern))
    throw invalid(`"${cron}" uses L, W or #, which cron and Kubernetes do not know.`)
  return pattern.replace(/\S+$/, plainWeekdays)
}

/** One line for a crontab. A signed one needs `openssl`. */
export function crontabLine({ url, cron, proof }: OutsideSchedule): string {
  const sign = `t=$(date +%s); s=$(printf '%s.' "$t" | openssl dgst -sha256 -hmac "$APFLOW_WEBHOOK_KEY" | sed 's/.* //'); `
  const headers = {
    signature: ' -H "X-Webhook-Timestamp: $t" -H "X-Webhook-Signature: $s"',
    token: ' -H "Authorization: Bearer $APFLOW_TOKEN"',
    none: '',
  }
  const command = `${proof === 'signature' ? sign : ''}curl -fsSg -o /dev/null -X POST${headers[proof]} ${shellWord(new URL(url).href)}`
  // To cron, a bare % is a line break.
  return `${plainCron(cron)} ${command.replaceAll('%', String.raw`\%`)}`
}

const CALL = `const { TRIGGER_URL, APFLOW_WEBHOOK_KEY: key, APFLOW_TOKEN: token } = process.env
const headers = token ? { authorization: 'Bearer ' + token } : {}
if (key) {
  const time = String(Math.floor(Date.now() / 1000))
  headers['x-webhook-timestamp'] = time
  headers['x-webhook-signature'] = require('node:crypto').createHmac('sha256', key).update(time + '.').digest('hex')
}
fetch(TRIGGER_URL, { method: 'POST', headers }).then(async (response) => {
  console.log(await response.text())
  process.exitCode = response.ok ? 0 : 1
})
`

/** The manifest, in YAML. The key or token is read from the field `value` of a Secret with the same name. */
export function kubernetesCronJob(
  schedule: OutsideSchedule & { name: string; namespace?: string; timezone?: string },
): string {
  const { url, cron, proof, namespace, timezone = 'UTC' } = schedule
  const words = schedule.name
    .toLowerCase()
    .match(/[a-z\d]+/g)
    ?.join('-')
    .slice(0, 36)
    .replace(/-$/, '')
  // At most 52 characters, and distinct for tasks of the same name.
  const name = ['apflow', words, createHash('sha256').update(url).digest('hex').slice(0, 8)]
    .filter(Boolean)
    .join('-')
  const variable = { signature: 'APFLOW_WEBHOOK_KEY', token: 'APFLOW_TOKEN', none: undefined }[
    proof
  ]
  const secret = variable
    ? [{ name: variable, valueFrom: { secretKeyRef: { name, key: 'value' } } }]
    : []
  const container = {
    name: 'trigger',
    image: 'node:22-alpine',
    command: ['node', '-e', CALL],
    // Kubernetes fills in $(NAME).
    env: [{ name: 'TRIGGER_URL', value: new URL(url).href.replaceAll('$', '%24') }, ...secret],
  }
  // A call whose answer was lost may have started the run, so it is not made again.
  const job = {
    backoffLimit: 0,
    template: { spec: { restartPolicy: 'Never', containers: [container] } },
  }
  const spec = {
    schedule: plainCron(cron),
    timeZone: timezone,
    concurrencyPolicy: 'Forbid',
    jobTemplate: { spec: job },
  }
  return stringify(
    { apiVersion: 'batch/v1', kind: 'CronJob', metadata: { name, namespace }, spec },
    { version: '1.1', lineWidth: 0 },
  )
}
