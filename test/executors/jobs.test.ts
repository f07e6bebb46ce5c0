// Docker, Kubernetes and Spark, against stand-ins; MLproject with a real model.
import { chmodSync, readFileSync, readdirSync, realpathSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { describe, expect, test } from 'vitest'
import { fixture, linesOf, repo, tempFolder } from '../support/folders.js'
import { failure, firstLog, programs, reaching, untilWaiting } from '../support/integrations.js'
import { httpServer } from '../support/servers.js'
import { dockerStandIn } from '../support/stand-ins/docker.js'
import { kubernetesStandIn } from '../support/stand-ins/kubernetes.js'

describe('docker_executor', () => {
  const DOCKER = 'docker_executor'

  test('runs a container with its variables, volumes and limits, gives its logs, and removes it', async () => {
    const [{ docker, containers, created }, folder] = [
      await dockerStandIn(),
      realpathSync(tempFolder()),
    ]
    const { task, logsOf } = await reaching({ docker, files: [folder] })
    const inputs = {
      image: 'alpine',
      command: 'echo "$WHO" ${params.v}',
      env: { WHO: 'a=b' },
      volumes: { [folder]: '/in:ro' },
      resources: { cpu: '500m', memory: '1Gi', gpu: '2' },
    }

    const done = await task(DOCKER, inputs, { params: { v: '$(exit 9)' } })

    expect(done.result).toEqual({
      success: true,
      container_id: 'id1',
      exit_code: 0,
      logs: 'a=b $(exit 9)\n',
      truncated: false,
    })
    expect(created[0].HostConfig).toMatchObject({
      Binds: [`${folder}:/in:ro`],
      Memory: 2 ** 30,
      NanoCpus: 5e8,
      DeviceRequests: [{ Count: 2 }],
    })
    expect([containers.size, await logsOf(done.run_id)]).toEqual([0, ['a=b $(exit 9)']])
    await task(DOCKER, { image: 'alpine', command: ['true'], remove: false })
    expect(containers.size).toBe(1)
  })

  test('images are pulled by policy, and only those and the folders that the operator allows are used', async () => {
    const { docker, pulls } = await dockerStandIn()
    const { task } = await reaching({
      docker: { ...docker, images: ['alpine', 'team/*', 'broken:1'] },
    })
    const run = (image, more = {}) => task(DOCKER, { image, command: 'true', ...more })

    expect(await run('team/app', { pull_policy: 'Never' })).toMatchObject(
      failure('pull_failed', 'Never'),
    )
    for (const more of [{}, {}, { pull_policy: 'Always' }])
      expect((await run('team/app', more)).status).toBe('completed')
    expect(pulls).toEqual(['team/app:latest', 'team/app:latest'])
    expect(await run('broken:1')).toMatchObject(failure('pull_failed', 'unexpected EOF'))
    expect(await run('alpine:edge')).toMatchObject(failure('forbidden', 'APFLOW_DOCKER_IMAGES'))
    expect(await run('alpine', { volumes: [`${tempFolder()}:/in`] })).toMatchObject(
      failure('forbidden', 'APFLOW_ALLOW_FILES'),
    )
  })

  test('a failure, a timeout and a cancel leave no container, and a retry gets a new one', async () => {
    const { docker, containers, created } = await dockerStandIn()
    const { engine, task, start } = await reaching({ docker })

    expect(
      await task(
        DOCKER,
        { image: 'alpine', command: 'echo no >&2; exit 3' },
        { retry: { max_attempts: 2 } },
      ),
    ).toMatchObject(failure('exit_code', 'code 3: no'))
    expect(
      await task(DOCKER, { image: 'alpine', command: ['sleep', 600], timeout: 0.1 }),
    ).toMatchObject(failure('timeout'))
    const run_id = await start(DOCKER, {
      image: 'alpine',
      command: 'echo up; exec sleep 600',
      timeout: 600,
    })
    await firstLog(engine, run_id)
    await engine.call('runs.cancel', { run_id })

    expect([created.length, containers.size]).toEqual([4, 0])
  })

  test('a container outlives an outage of its logs, and an engine that keeps none', async () => {
    const { docker, logFailures } = await dockerStandIn()
    const { task } = await reaching({ docker })
    const run = async () => (await task(DOCKER, { image: 'alpine', command: 'echo hi' })).result

    logFailures.push(503)
    expect(await run()).toMatchObject({ success: true, logs: 'hi\n', truncated: false })
    logFailures.push(501, 501)
    expect(await run()).toMatchObject({ success: true, logs: '', truncated: true })
  })

  test('after a restart it attaches to the same container', async () => {
    const [{ docker, created }, folder] = [await dockerStandIn(), tempFolder()]
    const { engine, start } = await reaching({ docker, files: [folder] })
    const run_id = await start(DOCKER, {
      image: 'alpine',
      command: 'echo one; until [ -e go ]; do sleep 0.02; done; echo two',
      volumes: [`${folder}:/work`],
      timeout: 600,
    })
    await firstLog(engine, run_id)

    const reopened = await engine.reopen()
    writeFileSync(join(folder, 'go'), '')

    expect([(await reopened.finish(run_id)).result, created.length]).toMatchObject([
      { logs: 'one\ntwo\n' },
      1,
    ])
  })
})

describe('kubernetes_executor', () => {
  const K8S = 'kubernetes_executor'
  const job = { pod_spec: { containers: [{ name: 'main', image: 'app:1' }] } }

  test('one Job is made, followed through a restart and an outage, read and deleted', async () => {
    const { kubernetes, script, created, deleted } = await kubernetesStandIn()
    const { engine, start } = await reaching({ kubernetes }, { outbound: {} })
    script.quotaConflicts = 2
    const run_id = await start(K8S, { ...job, service_account: 'runner', timeout: 90 })
    await untilWaiting(engine, run_id)

    const reopened = await engine.reopen()
    Object.assign(script, {
      outages: 2,
      sidecar: { terminated: { exitCode: 143 } },
      state: { terminated: { exitCode: 0 } },
      end: { type: 'Complete' },
    })

    expect((await reopened.finish(run_id)).result).toMatchObject({
      success: true,
      exit_code: 0,
      logs: 'Log of main\n',
    })
    expect(created).toMatchObject([
      {
        spec: {
          backoffLimit: 0,
          activeDeadlineSeconds: 150,
          template: { spec: { serviceAccountName: 'runner', restartPolicy: 'Never' } },
        },
      },
    ])
    expect(deleted).toEqual(['Background'])
  })

  test('a cancel deletes the Job with its pods', async () => {
    const { kubernetes, deleted } = await kubernetesStandIn()
    const { engine, start } = await reaching({ kubernetes })
    const run_id = await start(K8S, job)
    await untilWaiting(engine, run_id)

    await engine.call('runs.cancel', { run_id })

    expect(deleted).toEqual(['Background'])
  })

  test.each([
    [
      {
        state: { terminated: { exitCode: 2 } },
        end: { type: 'Failed', reason: 'BackoffLimitExceeded' },
      },
      {},
      failure('exit_code', 'code 2: Log of main'),
    ],
    [
      { state: { terminated: { exitCode: 137, reason: 'OOMKilled' } }, end: { type: 'Failed' } },
      {},
      failure('exit_code', 'out of memory'),
    ],
    [{ end: { type: 'Failed', reason: 'DeadlineExceeded' } }, {}, failure('timeout')],
    [{}, { timeout: 5 }, { ...failure('timeout'), result: { logs: 'Log of main\n' } }],
    [
      { state: { waiting: { reason: 'ImagePullBackOff' } } },
      { timeout: 5 },
      failure('timeout', 'ImagePullBackOff'),
    ],
    [
      { state: { waiting: { reason: 'InvalidImageName' } } },
      {},
      failure('job_failed', 'InvalidImageName'),
    ],
    [{}, { pod_spec: { ...job.pod_spec, volume: [] } }, failure('http_400', 'volume')],
    [{}, { namespace: 'kube-system' }, failure('forbidden', 'APFLOW_KUBERNETES_NAMESPACES')],
  ])('a failure names its cause and leaves no Job (%#)', async (fate, inputs, expected) => {
    const { kubernetes, script, jobs } = await kubernetesStandIn()
    Object.assign(script, fate)

    expect(await (await reaching({ kubernetes })).task(K8S, { ...job, ...inputs })).toMatchObject(
      expected,
    )
    expect(jobs.size).toBe(0)
  })
})

describe('spark_executor', () => {
  const SPARK = 'spark_executor'

  /** With the REST port of a standalone master, behind one that is on standby. */
  async function withSpark(more = {}) {
    const FOLDER = tempFolder()
    const driver = { state: 'RUNNING', kills: 0 }
    const standby = await httpServer((_request, response) =>
      response.end('{"success": false, "message": "Current state is not alive: STANDBY."}'),
    )
    const alive = await httpServer(({ method, url }, response) => {
      const route = `${method} ${url}`.replace('driver-20300102030405-0007', 'ID')
      if (route === 'POST /v1/submissions/kill/ID') driver.kills++
      else if (route !== 'GET /v1/submissions/status/ID') return response.writeHead(400).end()
      response.end(JSON.stringify({ success: driver.state !== '', driverState: driver.state }))
    })
    const all = await reaching(
      { spark: { submit: fixture('spark-submit.sh'), env: { ...programs.env, FOLDER } } },
      more,
    )
    const master = `spark://${new URL(standby).host},${new URL(alive).host}`
    const detached = { application: 'job.jar', master, deploy_mode: 'cluster' }
    return { ...all, driver, detached, calls: () => linesOf(join(FOLDER, 'calls')) }
  }

  test('in client mode, it passes resources, conf and arguments, and follows the program', async () => {
    const { task, calls } = await withSpark()

    const { result } = await task(SPARK, {
      application: 'etl.py',
      executor_memory: '4g',
      num_executors: 10,
      spark_conf: { 'spark.sql.shuffle.partitions': 200 },
      args: ['--date', '2030-01-02'],
    })

    expect(result).toMatchObject({ state: 'FINISHED', application_id: 'app-20300102030405-0001' })
    expect(calls()).toEqual([
      '--master local[*] --deploy-mode client --executor-memory 4g --num-executors 10 --conf spark.sql.shuffle.partitions=200 etl.py --date 2030-01-02',
    ])
    expect(await task(SPARK, { application: 'broken.py' })).toMatchObject(
      failure('exit_code', 'Exception in thread'),
    )
    const guarded = await withSpark({ outbound: {} })
    expect(await guarded.task(SPARK, guarded.detached)).toMatchObject(failure('forbidden'))
  })

  test("on Kubernetes, the driver's last phase decides, since spark-submit exits with 0 either way", async () => {
    const { task } = await withSpark()
    const cluster = { master: 'k8s://https://127.0.0.1:6443', deploy_mode: 'cluster' }

    expect((await task(SPARK, { ...cluster, application: 'etl.py' })).status).toBe('completed')
    expect(await task(SPARK, { ...cluster, application: 'broken.py' })).toMatchObject(
      failure('spark_error', 'ended as FAILED'),
    )
  })

  test('a driver that the master does not know fails its task', async () => {
    const { task, driver, detached } = await withSpark()
    driver.state = ''

    expect(await task(SPARK, detached)).toMatchObject(failure('spark_error', 'does not know'))
  })

  test('a driver in a standalone cluster is submitted once, asked about across a restart, and killed at a cancel', async () => {
    const { engine, start, calls, driver, detached } = await withSpark()
    const [followed, cancelled] = [await start(SPARK, detached), await start(SPARK, detached)]
    for (const run_id of [followed, cancelled]) await untilWaiting(engine, run_id)

    await engine.call('runs.cancel', { run_id: cancelled })
    const reopened = await engine.reopen()
    driver.state = 'FAILED'

    expect(await reopened.finish(followed)).toMatchObject({
      error: expect.stringContaining('driver-20300102030405-0007 ended as FAILED'),
    })
    expect([calls().length, driver.kills]).toEqual([2, 1])
  })
})

describe('mlproject_executor', () => {
  const ML = 'mlproject_executor'
  const project = join(repo, 'examples/forecast')
  const train_data = {
    csv: 'time_period;location;cases\n2030-01;North;1,5\n2030-02;North;2,5\n2030-03;North;5\n',
  }
  const future_data = [{ time_period: '2030-04', location: 'North' }]
  const variant = (change, more = {}) =>
    tempFolder({
      'model.py': readFileSync(join(project, 'model.py')),
      MLproject: change(readFileSync(join(project, 'MLproject'), 'utf8')),
      ...more,
    })

  test('trains with an option, predicts later with that model, and links the artifacts', async () => {
    const { engine, task } = await reaching({ programs })

    const trained = await task(ML, { project, train_data, user_options: { window: 2 } })
    const { result } = await task(ML, {
      project,
      model: trained.result,
      historic_data: train_data,
      future_data,
    })

    const { artifact, body } = await engine.openArtifact(result.predictions_id)
    expect(await text(body)).toBe('time_period,location,cases\n2030-04,North,3.75\n')
    expect([artifact.parent_id, artifact.level_label, result.user_options, result.runner]).toEqual([
      trained.result.model_id,
      'predictions',
      { window: 2 },
      'command_line',
    ])
    expect(readdirSync(project).toSorted()).toEqual(['MLproject', 'model.py'])
  })

  test.each([
    [(file) => file.replace('name:', 'nom:'), {}, 'name'],
    [(file) => `${file}\nuv_env: a\nrenv_env: b`, {}, 'only one of'],
    [(file) => file.replace('{model_config}', '{confg}'), { train_data }, 'has {confg}'],
    [String, { train_data, user_options: { windo: 2 } }, '"window"'],
    [String, { train_data, user_options: { window: 0 } }, 'window'],
    [String, { train_data: future_data }, 'lacks the required covariates cases'],
    [
      String,
      { train_data, future_data: [1, 2, 3, 4].map((time_period) => ({ time_period })) },
      'has 4 periods',
    ],
    [
      (file) => file.replace('python3 model.py train', 'true'),
      { train_data },
      'must write one file',
    ],
    [(file) => `${file}\ndocker_env: { image: alpine }`, { train_data }, 'APFLOW_DOCKER_HOST'],
  ])('a fault in the project or the inputs is named (%#)', async (change, inputs, message) => {
    expect(
      (await (await reaching({ programs })).task(ML, { project: variant(change), ...inputs }))
        .error,
    ).toContain(message)
  })

  test.each([
    ['docker_env: { image: alpine }', []],
    ['uv_env: pyproject.toml', ['uv run --']],
    ['renv_env: renv.lock', ['Rscript -e renv::restore(prompt']],
    ['python_env: env.yaml', ['mlflow run .']],
  ])('%s chooses its runner', async (line, expected) => {
    // Stand-ins that note their call, and then do the least that the real tool would.
    const note = '#!/bin/sh\necho "${0##*/} $1 ${2%% *}" >> "${0%/*}/calls"\n'
    const tools = {
      uv: `${note}shift 2; exec "$@"`,
      Rscript: note,
      mlflow: `${note}[ "$*" = "run . -e train -P train_data=train_data.csv -P model=model -P model_config=model_config.yaml" ] && echo > model`,
    }
    const [bin, { docker, created }] = [tempFolder(tools), await dockerStandIn()]
    for (const name of Object.keys(tools)) chmodSync(join(bin, name), 0o755)
    const { task } = await reaching({
      docker,
      programs: { env: { PATH: `${bin}:${programs.env.PATH}` } },
    })

    const { result } = await task(ML, {
      project: variant((file) => `${file}\n${line}`),
      train_data,
    })

    expect(result).toMatchObject({
      runner: line.split(':')[0],
      user_options: { window: 3 },
      model_id: expect.any(String),
    })
    expect([linesOf(join(bin, 'calls')), created.length]).toEqual([expected, 1 - expected.length])
  })
})
