/** Time as the engine sees it, in milliseconds since 1970. Tests supply one that can jump. */
export interface Clock {
  now(): number
  /** Calls back once `time` has come. Returns a function that cancels the call. */
  at(time: number, callback: () => void): () => void
}

export const DAY_MS = 86_400_000

/** Long waits look at the wall clock this often, since timers stand still while a machine sleeps. */
const LONGEST_TIMER_MS = 60_000

export const systemClock: Clock = {
  now: () => Date.now(),
  at(time, callback) {
    const arm = (): NodeJS.Timeout => {
      const delay = Math.min(Math.max(time - Date.now(), 0), LONGEST_TIMER_MS)
      return setTimeout(check, delay)
    }
    const check = (): void => {
      if (Date.now() >= time) callback()
      else timer = arm()
    }
    let timer = arm()
    return () => clearTimeout(timer)
  },
}

/** The latest time that has an ISO spelling with a four-digit year. */
const END_OF_TIME = 253_402_300_799_000

export function secondsAfter(time: number, seconds: number): number {
  return Math.min(time + Math.round(seconds * 1000), END_OF_TIME)
}

let lastSecond = { time: NaN, text: '' }

/** Times come in bursts, and formatting a date is slow, so the last second is remembered. */
export function isoTime(time: number): string {
  const milliseconds = time % 1000
  if (time - milliseconds !== lastSecond.time) {
    lastSecond = { time: time - milliseconds, text: new Date(time).toISOString().slice(0, -4) }
  }
  return `${lastSecond.text}${String(milliseconds).padStart(3, '0')}Z`
}

export function isoOrNull(time: number | undefined): string | null {
  return time === undefined ? null : isoTime(time)
}
