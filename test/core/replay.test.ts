// A replay sees what the first pass saw, and stops when it cannot be sure.
import { setTimeout as pause } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import { TaskError, z } from '../../src/index.js'
import { aborted, collect, executor, open } from '../support/engines.js'

const retry = { max_attempts: 3, initial_delay: 0 }
const busy = (message = 'Busy') => new TaskError(message, { retryable: true })

/** A function that throws the first `times` times that it is called. */
function fails(error: unknown = busy(), times = 1) {
  const work = () => {
    if (work.calls++ < times) throw error
  }
  work.calls = 0
  return work
}

/** `deploy` replaces the executor's code, `go` answers its question, and `pay` is a once step. */
async function program(code, options = {}) {
  const engine = await open(options)
  const paid: string[] = []
  const deploy = (execute) =>
    engine.register(executor('it', (_inputs, ctx) => execute(ctx), { override: true }))
  deploy(code)
  return {
    engine,
    paid,
    deploy,
    pay: (ctx, name, what = name) => ctx.step(name, () => (paid.push(what), what), { once: true }),
    run: (task = {}) => engine.run({ tasks: [{ executor: 'it', ...task }] }),
    go: async ({ id }, value: unknown = true) => {
      await engine.call('tasks.input', { run_id: id, value })
      return engine.finish(id)
    },
    resume: async ({ id }, more = {}) =>
      engine.finish((await engine.call('runs.resume', { run_id: id, ...more })).run_id),
  }
}

const question = (ctx) => ctx.ask('go', { prompt: 'Go on?' })

describe('order', () => {
  test('parallel branches that use the same names get their own values', async () => {
    const { run, pay, paid } = await program((ctx) =>
      Promise.all(
        Object.entries({ ann: 60, bob: 10, cy: 30 }).map(async ([who, seconds]) => {
          await ctx.sleep('grace', seconds)
          const receipt = await pay(ctx, 'charge', who)
          await ctx.sleep('grace', 100 - seconds)
          return receipt
        }),
      ),
    )

    expect([(await run()).result, paid]).toEqual([
      ['ann', 'bob', 'cy'],
      ['bob', 'cy', 'ann'],
    ])
  })

  test.each([
    ['took time before too', () => pause(1)],
    ['took none before', () => undefined],
  ])('a branch is not overtaken while it is in work outside steps that %s', async (_how, quick) => {
    let outside: () => unknown = quick
    const { run, go, pay, paid } = await program((ctx) =>
      Promise.all([
        Promise.resolve(outside()).then(() => pay(ctx, 'charge', 'ann')),
        ctx
          .step('check', () => pause(50))
          .then(async () => (await pause(1), pay(ctx, 'charge', 'bob'))),
      ]).then((receipts) => question(ctx).then(() => receipts)),
    )
    const asking = await run()

    outside = () => pause(100)

    expect((await go(asking)).result).toEqual(paid)
    expect(paid).toEqual(['ann', 'bob'])
  })

  test('a loop that waits outside steps around each step is replayed', async () => {
    const { run, go, pay, paid } = await program(async (ctx) => {
      const charge = async (who) => (await pause(1), await pay(ctx, 'charge', who), pause(1))
      for (const who of ['ann', 'bob']) {
        await charge(who)
        await pay(ctx, 'charge', `tip of ${who}`)
      }
      return question(ctx)
    })

    expect([(await go(await run())).status, paid.length]).toEqual(['completed', 4])
  })

  test.each(['race', 'any'])('the winner of Promise.%s stays the winner', async (how) => {
    const winners: string[] = []
    const { run, go } = await program(async (ctx) => {
      const fast = ctx.step('b', () => 'fast')
      const slow = ctx.step('a', () => fast.then(() => 'slow'))
      winners.push(await Promise[how]([slow, fast]))
      await slow
      await question(ctx)
    })

    await go(await run())

    expect(winners).toEqual(['fast', 'fast'])
  })

  test('a sleep wins a race against a step that is still running', async () => {
    let isRunning = false
    const { engine } = await program((ctx) =>
      Promise.race([
        ctx.step('slow', () => ((isRunning = true), new Promise(() => {}))),
        ctx.sleep('deadline', 60).then(() => 'late'),
      ]),
    )
    const { run_id } = await engine.handleExecute({ executor: 'it' })
    await expect.poll(() => isRunning).toBe(true)

    engine.clock.advance(60)

    expect((await engine.finish(run_id)).result).toBe('late')
  })

  test('an answer that came in time wins against a deadline, however late the task is woken', async () => {
    const { engine, run, deploy } = await program((ctx) => code(ctx))
    const code = (ctx) =>
      Promise.race([ctx.sleep('deadline', 60).then(() => 'late'), question(ctx)])
    const { id } = await run()
    const remove = deploy(code)
    remove()
    await engine.call('tasks.input', { run_id: id, value: 'in time' })
    await engine.advance(3600)

    deploy(code)

    await expect.poll(async () => (await engine.finish(id)).result).toBe('in time')
  })

  test('no name collides with an id that the engine makes', async () => {
    let count = 0
    const { run, go } = await program(
      async (ctx) => {
        const values = [await ctx.step('a', () => ctx.step('b', () => ++count))]
        for (const name of ['a#2', 'a', 'a/b', 'budget for c'])
          values.push(await ctx.step(name, () => ++count))
        await ctx.spending.admit('c', 'model')
        await question(ctx)
        return values
      },
      { userBudget: 1 },
    )

    expect((await go(await run())).result).toEqual([1, 2, 3, 4, 5])
  })

  test('sequential code may wait outside steps between uses of a name', async () => {
    const { run, go, pay, paid } = await program(async (ctx) => {
      const charge = (who) => pause(1).then(() => pay(ctx, 'charge', who))
      const receipts = [await charge('ann'), await charge('bob'), await charge('cy')]
      await question(ctx)
      return receipts
    })

    expect([(await go(await run())).result, paid]).toEqual([0, 1].map(() => ['ann', 'bob', 'cy']))
  })

  test.each([
    ['the same name', () => 'charge', { error_type: 'replay_mismatch' }],
    ['names of their own', (who) => who, { result: ['ann', 'bob'] }],
  ])(
    'parallel branches that wait outside steps, and then use %s',
    async (_case, nameOf, outcome) => {
      let first = 'ann'
      const { run, go, pay, paid } = await program(async (ctx) => {
        const branch = (who) => pause(who === first ? 1 : 80).then(() => pay(ctx, nameOf(who), who))
        const receipts = await Promise.all([branch('ann'), branch('bob')])
        first = 'bob'
        await question(ctx)
        return receipts
      })

      expect(await go(await run())).toMatchObject(outcome)
      expect(paid).toEqual(['ann', 'bob'])
    },
  )
})

describe('errors', () => {
  const describeError = (error) =>
    error instanceof Error
      ? {
          class: error.constructor.name,
          name: error.name,
          message: error.message,
          code: Object(error).code,
          status: Object(error).status,
          cause: describeError(error.cause),
          errors: Object(error).errors?.map(describeError),
        }
      : error

  test.each([
    [
      'fields and a cause',
      Object.assign(new RangeError('Slow down', { cause: new TypeError('Inner') }), {
        code: 'E_RATE',
        status: 429,
      }),
    ],
    ['an AggregateError', new AggregateError([new SyntaxError('A'), 'b'], 'Both')],
    ['a DOMException', new DOMException('Too late', 'TimeoutError')],
    ['a TaskError', new TaskError('No', { error_type: 'mine', cause: { why: [1] } })],
    ['a name of its own', Object.assign(new Error('x'.repeat(20_000)), { name: 'CardError' })],
    ['text', 'just text'],
    ['an object', { code: 7 }],
    ['undefined', undefined],
  ])('what a step throws is the same on a replay: %s', async (_case, thrown) => {
    const seen: unknown[] = []
    const { run, go } = await program(async (ctx) => {
      await ctx
        .step('call', () => Promise.reject(thrown))
        .catch((error) => seen.push(describeError(error)))
      await question(ctx)
    })

    await go(await run())

    expect(seen).toEqual([describeError(thrown), describeError(thrown)])
  })

  test('an error with a circle or a secret in it is stored, and the secret is not', async () => {
    const seen: string[] = []
    const { run, go, engine } = await program(async (ctx) => {
      ctx.redact('top-secret-value')
      const error = Object.assign(new Error('Bad key top-secret-value'), { request: {} })
      Object.assign(error.request, { error })
      await ctx.step('call', () => Promise.reject(error)).catch(({ message }) => seen.push(message))
      await question(ctx)
    })
    const asking = await run()
    expect(await engine.stored()).not.toContain('top-secret-value')

    await go(asking)

    expect(seen).toEqual(['Bad key top-secret-value', 'Bad key top-secret-value'])
  })

  test('an error inside a value is an error both times, and has its message in a result', async () => {
    const seen: unknown[] = []
    const { run, go } = await program(async (ctx) => {
      const [outcome] = await ctx.step('all', () =>
        Promise.allSettled([Promise.reject(new RangeError('No stock'))]),
      )
      seen.push(outcome.reason instanceof RangeError)
      await question(ctx)
      return outcome
    })

    expect((await go(await run())).result).toEqual({
      status: 'rejected',
      reason: { name: 'RangeError', message: 'No stock' },
    })
    expect(seen).toEqual([true, true])
  })

  test.each([/a/, new Headers({ a: 'b' }), new WeakMap()])(
    '%o is refused, and does not become {}',
    async (value) => {
      const { run } = await program((ctx) => ctx.step('make', () => ({ value })))

      expect((await run()).error).toContain(`an object of the class ${value.constructor.name}`)
    },
  )

  test('an answer that was accepted is not judged again', async () => {
    let isOpen = true
    const schema = z
      .string()
      .transform((text) => new Date(text))
      .refine(() => isOpen)
    const { run, go } = await program(async (ctx) => {
      const day = await ctx.ask('day', { prompt: 'When?', schema })
      isOpen = false
      await ctx.sleep('pause', 1)
      return day.getUTCFullYear()
    })

    expect((await go(await run(), '2031-02-03')).result).toBe(2031)
  })
})

describe('changed code', () => {
  async function renamed() {
    const made = await program((ctx) => old(ctx))
    const old = (ctx) => made.pay(ctx, 'charge').then(() => question(ctx))
    const asking = await made.run({ retry })
    made.deploy((ctx) =>
      made
        .pay(ctx, 'charge card')
        .catch(() => made.pay(ctx, 'other'))
        .then(() => question(ctx)),
    )
    return { ...made, old, failed: await made.go(asking) }
  }

  test('a renamed once step fails the task before any effect, and the old code goes on from there', async () => {
    const { failed, paid, deploy, old, resume } = await renamed()

    expect(failed).toMatchObject({
      error_type: 'replay_mismatch',
      error: expect.stringMatching(/"charge card".*"charge"/),
    })
    const again = await resume(failed)
    deploy(old)

    expect([again.error_type, (await resume(again)).result, paid]).toEqual([
      'replay_mismatch',
      true,
      ['charge'],
    ])
  })

  test('accept_changes goes on with the new code', async () => {
    const { failed, paid, resume } = await renamed()

    expect([(await resume(failed, { accept_changes: true })).result, paid]).toEqual([
      true,
      ['charge', 'charge card'],
    ])
  })

  test('a renamed step that has a once step inside it is noticed too', async () => {
    const code = (name) => (ctx) =>
      ctx.step(name, () => pay(ctx, 'charge')).then(() => question(ctx))
    const { run, go, pay, paid, deploy } = await program(code('order'))
    const asking = await run()

    deploy(code('purchase'))

    expect([(await go(asking)).error_type, paid]).toEqual(['replay_mismatch', ['charge']])
  })

  test.each([
    ['added', false, true],
    ['removed', true, false],
  ])(
    'a plain step can be %s in loops and parallel branches while a run waits',
    async (_how, before, after) => {
      const logged: string[] = []
      const code = (logs) => async (ctx) => {
        const log = (who) =>
          logs &&
          ctx.step('log', () => pause(who === 'cy' ? 20 : 0).then(() => void logged.push(who)))
        const charge = async (who) => (await log(who), pay(ctx, 'charge', who))
        const receipts = [await charge('ann'), await charge('bob')]
        if (!before) receipts.push(...(await Promise.all(['cy', 'di'].map(charge))))
        await log('end')
        await question(ctx)
        await ctx.sleep('once more', 1)
        return [...receipts, await charge('ed')]
      }
      const { run, go, pay, paid, deploy } = await program(code(before))
      const asking = await run()

      deploy(code(after))

      expect((await go(asking)).result).toEqual(paid)
      expect([new Set(paid).size, new Set(logged).size]).toEqual([paid.length, logged.length])
    },
  )

  test.each(['in turn', 'in parallel'])(
    'a call that is put in front of others of its name, %s, is noticed',
    async (how) => {
      const code = (items) => async (ctx) => {
        if (how === 'in turn') for (const item of items) await pay(ctx, 'charge', item)
        else await Promise.all(items.map((item) => pay(ctx, 'charge', item)))
        await question(ctx)
      }
      const { run, go, pay, paid, deploy } = await program(code(['fee', 'tax']))
      const asking = await run()

      deploy(code(['setup', 'fee', 'tax']))

      expect([(await go(asking)).error_type, paid]).toEqual(['replay_mismatch', ['fee', 'tax']])
    },
  )

  test('a step that is added to only one of two like branches is not guessed at', async () => {
    const code = (logs) => (ctx) =>
      Promise.all(
        ['ann', 'bob'].map(
          async (who) => (
            await (logs === who && ctx.step('log', () => {})),
            pay(ctx, 'charge', who)
          ),
        ),
      ).then(() => question(ctx))
    const { run, go, pay, deploy } = await program(code('nobody'))
    const asking = await run()

    deploy(code('ann'))

    expect((await go(asking)).error_type).toBe('replay_mismatch')
  })
})

describe('retries', () => {
  test.each([
    ['as its cause', (cause) => new Error('Publishing failed', { cause })],
    ['in its words', ({ message }) => new Error(`Publishing failed: ${message}`)],
    ['in no way', () => new Error('Busy')],
  ])('a paid fallback stays when a later failure is wrapped %s', async (_how, wrap) => {
    const [first, publish] = [fails(), fails(new Error('502'), 2)]
    const { run, pay, paid } = await program(async (ctx) => {
      await ctx
        .step('A', () => (first(), paid.push('A')), { once: true })
        .catch(() => pay(ctx, 'B'))
      await ctx.step('publish', publish).catch((error) => Promise.reject(wrap(error)))
    })

    expect([(await run({ retry })).status, paid]).toEqual(['completed', ['B']])
  })

  test('a paid fallback stays when code outside steps fails once, or a later step throws the same object', async () => {
    const error = busy()
    const [first, outside, later] = [fails(error), fails(new Error('Down')), fails(error)]
    const { run, pay, paid } = await program(async (ctx) => {
      await ctx
        .step('A', () => (first(), paid.push('A')), { once: true })
        .catch(() => pay(ctx, 'B'))
      outside()
      await ctx.step('later', later)
    })

    expect([(await run({ retry })).status, paid]).toEqual(['completed', ['B']])
  })

  test('a paid fallback stays however often code outside steps fails after it', async () => {
    const [first, publish] = [fails(), fails(busy(), 3)]
    const { run, pay, paid } = await program(async (ctx) => {
      await ctx
        .step('first way', () => (first(), paid.push('first way')), { once: true })
        .catch(() => pay(ctx, 'fallback'))
      publish()
    })

    const { status } = await run({ retry: { ...retry, max_attempts: 4 } })

    expect([status, paid]).toEqual(['completed', ['fallback']])
  })

  test.each([
    [
      'a loop over providers',
      async (ctx, charge) => {
        for (const way of ['first', 'second'])
          if (await ctx.step(way, () => charge(way), { once: true }).catch(() => false)) break
        await ctx.poll('status', () => 'refused')
      },
    ],
    [
      'a spawn',
      (ctx) =>
        ctx
          .spawn('first', [{ executor: 'child', inputs: { way: 'first' } }])
          .catch(() => ctx.spawn('second', [{ executor: 'child', inputs: { way: 'second' } }])),
    ],
    [
      'part of each item',
      async (ctx, charge) => {
        for (const item of ['first', 'free'])
          await ctx
            .step(`try ${item}`, () => item === 'free' || charge(item), { once: true })
            .catch(() => ctx.step(`else ${item}`, () => charge('second'), { once: true }))
      },
    ],
  ])('a fallback that is %s stays when the executor rejects the result', async (_what, code) => {
    const first = fails()
    const charge = (way) => (way === 'first' && first(), paid.push(way))
    const { run, paid, resume, engine } = await program(async (ctx) => {
      await code(ctx, charge)
      throw new Error('Not good enough')
    })
    engine.register(
      executor('child', ({ way }, ctx) => ctx.step('pay', () => charge(way), { once: true })),
    )

    const resumed = await resume(await run({ retry }))

    expect([resumed.error, paid]).toEqual([expect.stringContaining('Not good enough'), ['second']])
  })

  test('an item that keeps failing does not keep the earlier items from being retried', async () => {
    const checks = { ann: fails(), bob: () => {}, cy: fails(new Error('Declined'), Infinity) }
    const { run, paid } = await program(async (ctx) => {
      for (const [who, check] of Object.entries(checks))
        await ctx.step(who, () => (check(), paid.push(who)), { once: true }).catch(() => {})
      throw new Error('Some failed')
    })

    expect([(await run({ retry })).status, paid]).toEqual(['failed', ['bob', 'ann']])
  })

  test('a failure that was caught and moved past stays failed', async () => {
    const [optional, last] = [fails(), fails()]
    const { run } = await program(async (ctx) => {
      const found = await ctx.step('optional', optional).then(
        () => true,
        () => false,
      )
      await ctx.step('save', () => found)
      await ctx.step('last', last)
      return found
    })

    expect([(await run({ retry })).result, optional.calls]).toEqual([false, 1])
  })

  const batch = (item) => async (ctx) => {
    const receipts = {}
    for (const who of ['ann', 'bob', 'cy', 'di'])
      await item(ctx, who).then(
        (receipt) => (receipts[who] = receipt),
        () => {},
      )
    if (Object.keys(receipts).length < 4) throw new Error('Some failed')
    return receipts
  }

  test('a batch with distinct names gives each item as many tries as the task has attempts', async () => {
    const lookUps = {
      ann: fails(busy(), 2),
      bob: fails(busy(), 0),
      cy: fails(busy(), 2),
      di: fails(busy(), 1),
    }
    const { run, pay, paid } = await program(
      batch((ctx, who) =>
        ctx.step(`look up ${who}`, lookUps[who]).then(() => pay(ctx, `charge ${who}`, who)),
      ),
    )

    const { result, tasks } = await run({ retry })

    expect([result, paid.length, tasks[0].attempt]).toEqual([
      { ann: 'ann', bob: 'bob', cy: 'cy', di: 'di' },
      4,
      3,
    ])
  })

  test('a batch whose repeated names could be mixed up fails, and accept_changes finishes it', async () => {
    const lookUpAnn = fails()
    const seen: string[] = []
    const { run, pay, paid, resume } = await program(
      batch(async (ctx, who) => {
        await ctx.step('look up', who === 'ann' ? lookUpAnn : () => {})
        const receipt = await pay(ctx, 'charge', who)
        seen.push(`${who} ${receipt}`)
        return receipt
      }),
    )

    const failed = await run({ retry })

    expect([failed.error_type, paid.join()]).toEqual(['replay_mismatch', 'bob,cy,di'])
    expect((await resume(failed, { accept_changes: true })).result).toEqual({
      ann: 'ann',
      bob: 'bob',
      cy: 'cy',
      di: 'di',
    })
    expect([paid.join(), seen.filter((pair) => !/^(\w+) \1$/.test(pair))]).toEqual([
      'bob,cy,di,ann',
      [],
    ])
  })

  test.each([
    ['the first error', (errors) => errors[0]],
    ['all errors', (errors) => new AggregateError(errors)],
    ['its own error', () => new Error('Some failed')],
  ])('a batch with one name that throws %s pays each item once', async (_what, errorOf) => {
    const items = Object.entries({ ann: fails(), bob: () => {}, cy: fails(busy(), 2) })
    const { run, paid } = await program(async (ctx) => {
      const [receipts, errors]: unknown[][] = [[], []]
      for (const [who, check] of items)
        await ctx
          .step('charge', () => (check(), paid.push(who), who), { once: true })
          .then(
            (receipt) => receipts.push(receipt),
            (error) => errors.push(error),
          )
      if (errors.length > 0) throw errorOf(errors)
      return receipts
    })

    expect((await run({ retry })).result).toEqual(['ann', 'bob', 'cy'])
    expect(paid.toSorted()).toEqual(['ann', 'bob', 'cy'])
  })

  test.each([2, 3])('%i orders whose lines share a name never pay a line twice', async (count) => {
    const orders = Array.from({ length: count }, () => [() => {}, fails(), () => {}])
    const { run, paid } = await program(async (ctx) => {
      const errors: unknown[] = []
      for (const [order, lines] of orders.entries()) {
        try {
          for (const [line, check] of lines.entries())
            await ctx.step('charge', () => (check(), paid.push(`${order}.${line}`)), { once: true })
        } catch (error) {
          errors.push(error)
        }
      }
      if (errors.length > 0) throw errors[0]
    })

    expect((await run({ retry })).error_type).toBe('replay_mismatch')
    expect(paid).toEqual([...new Set(paid)])
  })

  test.each([
    [false, null, ['failed', 'sent']],
    [true, 'replay_mismatch', ['failed']],
  ])(
    'a step in a catch block is not taken for one of its name in the try block, with once: %s',
    async (once, errorType, told) => {
      const send = fails()
      const { run, paid } = await program(async (ctx) => {
        try {
          await ctx.step('send', send)
          await ctx.step('tell', () => void paid.push('sent'), { once })
        } catch (error) {
          await ctx.step('tell', () => void paid.push('failed'), { once })
          throw error
        }
        await ctx.sleep('pause', 1)
      })

      expect([(await run({ retry })).error_type, paid]).toEqual([errorType, told])
    },
  )

  test('parallel pipelines with the same names are retried without a mix-up', async () => {
    const fetchAnn = fails()
    const { run, pay, paid } = await program(async (ctx) => {
      const pipeline = (who) =>
        ctx.step('fetch', who === 'ann' ? fetchAnn : () => {}).then(() => pay(ctx, 'charge', who))
      const all = ['ann', 'bob', 'cy'].map(pipeline)
      await Promise.allSettled(all)
      await ctx.sleep('pause', 1)
      return Promise.all(all)
    })

    expect([(await run({ retry })).result, paid]).toEqual([
      ['ann', 'bob', 'cy'],
      ['bob', 'cy', 'ann'],
    ])
  })
})

describe('paid work', () => {
  test('a once step of a child finishes when its parent throws', async () => {
    let start
    const started = new Promise((resolve) => (start = resolve))
    const broken = fails()
    const { run, paid, resume, engine } = await program((ctx) =>
      Promise.all([
        ctx.spawn('child', [{ executor: 'child' }]).then(({ result }) => result),
        ctx.step('broken', () => started.then(broken)),
      ]),
    )
    const charge = (signal) => (start(), pause(100, 'receipt', { signal }))
    engine.register(
      executor('child', (_inputs, ctx) =>
        ctx.step('charge', () => (paid.push('charge'), charge(ctx.signal)), { once: true }),
      ),
    )

    const resumed = await resume(await run())

    expect([resumed.result, paid]).toEqual([['receipt', null], ['charge']])
  })

  test.each(['the executor', 'a step'])(
    'a once step finishes when its sibling throws in %s',
    async (where) => {
      const thumbnail = fails(new Error('503'))
      let videos = 0
      const both = (ctx) =>
        Promise.all([
          ctx.step('video', () => pause(50).then(() => (ctx.signal.throwIfAborted(), ++videos)), {
            once: true,
          }),
          ctx.step('thumbnail', thumbnail),
        ])
      const { run } = await program((ctx) =>
        where === 'a step' ? ctx.step('both', () => both(ctx)) : both(ctx),
      )

      expect([(await run({ retry })).result, videos]).toEqual([[1, null], 1])
    },
  )

  test('a once step whose value cannot be stored is not repeated by a catch, a retry or a plain resume', async () => {
    let payments = 0
    const pay = (ctx) => ctx.step('pay', () => ({ amount: BigInt(++payments) }), { once: true })
    const { run, resume } = await program((ctx) => pay(ctx).catch(() => pay(ctx)))

    const second = await resume(
      await run({ retry: { retry_on: ['invalid_params', 'interrupted'] } }),
    )

    expect([second.error, payments]).toEqual([expect.stringMatching(/BigInt.*has taken effect/), 1])
    await resume(second, { retry_interrupted: true })
    expect(payments).toBe(2)
  })
})

describe("a step's own retry", () => {
  test('waits without a slot, goes on after a restart, and leaves the attempt as it is', async () => {
    const tries: number[] = []
    const code = (ctx) =>
      ctx.step(
        'call',
        ({ attempt }) =>
          tries.push(attempt) < 3 ? Promise.reject(new Error('Down')) : ctx.attempt,
        { retry: { initial_delay: 100 } },
      )
    const { engine } = await program(code)
    const { run_id } = await engine.handleExecute({ executor: 'it' })
    await engine.advance(0)
    expect((await engine.handleStatus({ run_id })).tasks[0].waiting_for).toMatchObject({
      type: 'sleep',
      name: 'call',
    })

    const reopened = await engine.reopen({
      executors: [executor('it', (_inputs, ctx) => code(ctx))],
    })

    expect([(await reopened.finish(run_id)).result, tries]).toEqual([1, [1, 2, 3]])
    const logs = (await collect(reopened.subscribe(run_id))).filter(({ type }) => type === 'log')
    expect(logs.map(({ message }) => message)).toEqual(
      [1, 2].map((n) => `Step "call" failed in try ${n}, and is tried again: Down`),
    )
  })

  test.each([
    ['may have had an effect', new Error('502'), {}, 1],
    ['had none', busy(), {}, 3],
    [
      'the policy names',
      new TaskError('502', { error_type: 'http_502' }),
      { retry_on: ['5xx'] },
      3,
    ],
  ])('of a once step, after an error that %s', async (_case, error, policy, calls) => {
    const work = fails(error, 9)
    const { run } = await program((ctx) =>
      ctx.step('pay', work, { once: true, retry: policy }).catch(() => 'fallback'),
    )

    expect([(await run()).result, work.calls]).toEqual(['fallback', calls])
  })

  test('repeats the failed steps inside it, and not the finished ones', async () => {
    const flaky = fails()
    const { run, pay, paid } = await program((ctx) =>
      ctx.step('order', () => pay(ctx, 'charge').then(() => ctx.step('ship', flaky)), { retry }),
    )

    expect([(await run()).status, paid, flaky.calls]).toEqual(['completed', ['charge'], 2])
  })

  test.each([
    [false, 2],
    [true, 1],
  ])('after its timeout, with once: %s', async (once, calls) => {
    const signals: AbortSignal[] = []
    const { engine, resume } = await program((ctx) =>
      ctx.step('slow', ({ signal }) => signals.push(signal) === 1 && aborted(ctx.signal), {
        once,
        retry,
        timeout: 30,
      }),
    )
    const { run_id } = await engine.handleExecute({ executor: 'it' })
    await expect.poll(() => signals).toHaveLength(1)

    engine.clock.advance(30)

    const run = await engine.finish(run_id)
    const { error_type } = once ? await resume(run) : run
    expect([error_type, signals.length, signals[0].aborted]).toEqual([
      once ? 'timeout' : null,
      calls,
      true,
    ])
  })
})

describe('one executor and the server', () => {
  test.each([
    ['a timeout', 'step'],
    ['a cancel', 'step'],
    ['a cancel', 'fetch'],
  ])('a loop that catches does not spin after %s, with ctx.%s', async (stop, what) => {
    let turns = 0
    const { engine } = await program(async (ctx) => {
      const wait = () => aborted(ctx.signal).then(() => ctx.signal.throwIfAborted())
      await ctx.step('first', () => (turns++, wait())).catch(() => {})
      while (turns++ < 10_000)
        await (what === 'step' ? ctx.step('check', wait) : ctx.fetch('http://127.0.0.1:1')).catch(
          () => {},
        )
    })
    const { run_id } = await engine.handleExecute({ tasks: [{ executor: 'it', timeout: 30 }] })
    await expect.poll(() => turns).toBe(1)

    if (stop === 'a timeout') engine.clock.advance(30)
    else await engine.call('runs.cancel', { run_id })

    expect((await engine.finish(run_id)).status).toBe(stop === 'a timeout' ? 'failed' : 'cancelled')
    expect(turns).toBeLessThan(50)
  })

  test('a long loop of steps and sleeps is not replayed at every wake, and still survives a restart', async () => {
    let executions = 0
    const code = async (ctx) => {
      executions++
      let sum = 0
      for (let round = 0; round < 150; round++) {
        sum += await ctx.step('work', () => round)
        ctx.log.info(`Round ${round}`)
        await ctx.sleep('pause', 1)
      }
      return sum
    }
    const { engine } = await program(code)
    const { run_id } = await engine.handleExecute({ executor: 'it' })
    await engine.advance(75)

    const reopened = await engine.reopen({
      executors: [executor('it', (_inputs, ctx) => code(ctx))],
    })

    expect((await reopened.finish(run_id)).result).toBe((149 * 150) / 2)
    expect(executions).toBeLessThan(30)
    expect(
      (await collect(reopened.subscribe(run_id))).filter(({ type }) => type === 'log'),
    ).toHaveLength(150)
  })
})
