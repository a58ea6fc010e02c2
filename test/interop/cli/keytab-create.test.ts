import { execFile } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { createServer as createTcpServer } from 'node:net'
import { promisify } from 'node:util'
import { parseKeytab } from '@integrated-auth/protocols/keytab'
import { describe, expect, it, onTestFinished } from 'vitest'
import { preauthRequiredError } from '../../../packages/kdc/src/fixtures/preauth-required.ts'
import { domain, hasDomain } from '../../domain/index.ts'
import { curl } from '../../support/curl.ts'
import { gssPeer } from '../../support/gss-peer.ts'
import { has } from '../../support/programs.ts'
import { aliceEnv, create, fresh, serve, useHealthyApp } from './fixtures.ts'

const run = promisify(execFile)

describe.skipIf(!hasDomain)('keytab create', () => {
  useHealthyApp()

  const web = ['--computer', 'web1', '--spn', `HTTP/${domain.appHost}`]
  const exported = () => parseKeytab(readFileSync(domain.keytab)).find(({ enctype }) => enctype === 18)

  it.skipIf(!has('python3-gssapi'))(
    "makes, with no controller, a computer's keytab that klist, kinit, MIT's acceptor and ours all take",
    async () => {
      const { out } = await create(web, domain.computerPassword)
      const { stdout } = await run('klist', ['-keK', out])
      expect(stdout).toContain(
        `HTTP/app.corp.test@CORP.TEST (aes256-cts-hmac-sha1-96)  (0x${exported().key.toString('hex')})`,
      )
      await run('kinit', ['-k', '-t', out, '-c', fresh(), 'WEB1$'])
      const { body, stderr } = await curl(
        ['-v', '--negotiate', '-u', ':', `http://${domain.appHost}:${await serve(out)}/`],
        aliceEnv,
      )
      expect(JSON.parse(body).principal).toBe('alice@CORP.TEST')
      const mit = gssPeer({
        role: 'accept',
        mechanism: 'kerberos',
        spnego: true,
        service: `HTTP@${domain.appHost}`,
        env: { KRB5_KTNAME: out },
      })
      await mit.step(Buffer.from(/Authorization: Negotiate (\S+)/.exec(stderr)[1], 'base64'))
      expect((await mit.client()).name).toBe('alice@CORP.TEST')
    },
  )

  it('takes the key version from the controller', async () => {
    const { out } = await create([...web, '--server', domain.dc], domain.computerPassword)
    expect(parseKeytab(readFileSync(out))[0]).toMatchObject({ kvno: exported().kvno, key: exported().key })
  })

  it.each([
    ['the usual key', { enctype: 18, iterations: 4096 }, [], 2],
    ['too few iterations', { enctype: 18, iterations: 1 }, [], 1],
    ['too many iterations', { enctype: 18, iterations: 2 ** 31 }, [], 1],
    ['RC4', { enctype: 23 }, [], 1],
    ['RC4 that was asked for', { enctype: 23 }, ['--enctype=rc4'], 2],
  ])('answers a false KDC that demands proof with %s only if that is safe', async (_, hint, more, requests) => {
    let seen = 0
    const message = preauthRequiredError(hint)
    const framed = Buffer.concat([Buffer.of(0, 0, message.length >> 8, message.length), message])
    const server = createTcpServer((socket) => {
      seen++
      socket.on('error', () => {}).once('data', () => socket.end(framed))
    })
    await new Promise((resolve) => server.listen(88, '127.0.88.1', resolve))
    onTestFinished(() => new Promise((resolve) => server.close(resolve)))
    const { status } = await create(['--user', 'svc', '--server', '127.0.88.1', ...more])
    expect([status, seen]).toEqual([1, requests])
  })
})
