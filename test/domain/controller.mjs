import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { closeSync, openSync } from 'node:fs'
import { mkdir, readFile, rm, writeFile } from 'node:fs/promises'
import { connect } from 'node:net'
import { hostname } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'

const run = promisify(execFile)
const PORTS = [53, 88, 135, 389, 464]
const START_TIMEOUT = 60_000

/** One Samba domain controller, serving its own copy of the provisioned folder on one loopback address. */
export class Controller {
  /** @type {import('node:child_process').ChildProcess | undefined} */
  #samba
  /** @type {string[]} What runs a program with this controller's view of the machine. */
  #launcher = []

  /** @param {{ folder: string, host: string, address: string }} place */
  constructor({ folder, host, address }) {
    this.folder = folder
    this.host = host
    this.address = address
    this.configFile = join(folder, 'etc/smb.conf')
  }

  /**
   * @param {string} template
   * @param {Record<string, string>} options Lines for the global section of smb.conf.
   * @returns {Promise<void>}
   */
  async copyFrom(template, options) {
    await run('cp', ['-a', `${template}/.`, this.folder])
    const original = await readFile(this.configFile, 'utf8')
    const provisionedIn = /pid directory = (.*)\/run$/m.exec(original)?.[1]
    if (provisionedIn === undefined) throw new Error(`${this.configFile} names no pid directory`)
    const lines = Object.entries({ interfaces: `${this.address}/8`, 'bind interfaces only': 'yes', ...options })
    const added = lines.map(([name, value]) => `\t${name} = ${value}\n`).join('')
    await writeFile(this.configFile, `${original.replaceAll(provisionedIn, this.folder)}\n[global]\n${added}`)
  }

  /**
   * Gives its programs their own DNS server, Kerberos settings and winbindd, as on a machine of their own.
   * @param {{ dnsServer: string, krb5Conf: string }} view
   * @returns {Promise<void>}
   */
  async isolate({ dnsServer, krb5Conf }) {
    const views = { '/etc/hosts': 'hosts', '/etc/resolv.conf': 'resolv.conf', '/run/samba': 'sockets' }
    await writeFile(join(this.folder, 'hosts'), `127.0.0.1 localhost ${hostname()}\n`)
    await writeFile(join(this.folder, 'resolv.conf'), `nameserver ${dnsServer}\n`)
    await mkdir(join(this.folder, 'sockets'), { recursive: true })
    const mounts = Object.entries(views).map(([path, name]) => `mount --bind "$0/${name}" ${path}`)
    const script = [...mounts, 'exec "$@"'].join(' && ')
    this.#launcher = ['env', `KRB5_CONFIG=${krb5Conf}`, 'unshare', '--mount', 'sh', '-c', script, this.folder]
  }

  /**
   * Resolves when DNS, Kerberos, RPC and LDAP are listening.
   * @returns {Promise<void>}
   */
  async start() {
    if (this.#samba) return
    const logFile = join(this.folder, 'log/output.log')
    const log = openSync(logFile, 'a')
    const args = ['--interactive', '--model=single', '--no-process-group', `--configfile=${this.configFile}`]
    // Every winbindd has its socket at one path, where the controller that started last would serve all the others.
    const apart = ['--mount', 'sh', '-c', 'mount -t tmpfs -o mode=755 tmpfs /run/samba && exec samba "$@"', 'sh']
    const line = this.#launcher.length > 0 ? this.command('samba', args) : this.command('unshare', [...apart, ...args])
    const samba = spawn(...line, { detached: true, stdio: ['ignore', log, log] })
    closeSync(log)
    await once(samba, 'spawn')
    this.#samba = samba
    samba.once('exit', () => {
      this.#samba = undefined
    })
    const deadline = Date.now() + START_TIMEOUT
    const hasTls = !(await readFile(this.configFile, 'utf8')).includes('tls enabled = no')
    for (const port of hasTls ? [...PORTS, 636] : PORTS) {
      while (!(await listening(this.address, port))) {
        if (!this.#samba || Date.now() > deadline) {
          await this.stop()
          throw new Error(`${this.host} did not open port ${port}:\n${await readFile(logFile, 'utf8')}`)
        }
        await sleep(50)
      }
    }
  }

  /**
   * Kills it, as a crash would. Its data stays.
   * @returns {Promise<void>}
   */
  async stop() {
    if (!this.#samba) return
    const exited = once(this.#samba, 'exit')
    this.#signal('SIGKILL')
    await exited
  }

  /**
   * Connections still open, but nothing answers.
   * @returns {void}
   */
  freeze() {
    this.#signal('SIGSTOP')
  }

  /** @returns {void} */
  thaw() {
    this.#signal('SIGCONT')
  }

  /**
   * Runs samba-tool on this controller's database.
   * @param {...string} args
   * @returns {Promise<string>}
   */
  async sambaTool(...args) {
    return this.run('samba-tool', ...args, `--configfile=${this.configFile}`)
  }

  /**
   * Runs a program as if on this controller's machine.
   * @param {string} program
   * @param {...string} args
   * @returns {Promise<string>}
   */
  async run(program, ...args) {
    return (await run(...this.command(program, args))).stdout
  }

  /**
   * The SID of a user or group, as Samba's own tool reports it.
   * @param {'user' | 'group'} kind
   * @param {string} name
   * @returns {Promise<string>}
   */
  async sidOf(kind, name) {
    const database = [`--configfile=${this.configFile}`, '-H', join(this.folder, 'private/sam.ldb')]
    const found = await this.run(
      'ldbsearch',
      ...database,
      `(&(objectClass=${kind})(sAMAccountName=${name}))`,
      'objectSid',
    )
    const sid = /^objectSid: (\S+)/m.exec(found)?.[1]
    if (sid === undefined) throw new Error(`${this.host} has no ${kind} ${name}`)
    return sid
  }

  /**
   * Applies LDIF change records to this controller's database.
   * @param {string} ldif
   * @param {string[]} flags For ldbmodify.
   * @returns {Promise<void>}
   */
  async modify(ldif, flags = []) {
    const running = run('ldbmodify', [
      ...flags,
      `--configfile=${this.configFile}`,
      '-H',
      join(this.folder, 'private/sam.ldb'),
    ])
    running.child.stdin?.end(ldif)
    await running
  }

  /**
   * Stops it, and leaves a template for `copyFrom`, less what it has cached of other controllers' addresses.
   * @param {string} template
   * @returns {Promise<void>}
   */
  async saveTo(template) {
    await this.stop()
    await run('cp', ['-a', this.folder, template])
    const passing = ['gencache.tdb', 'winbindd_cache.tdb*', 'netlogon_creds_cli.tdb', 'krb5.conf.*', '*.pid', '*.log']
    const names = passing.flatMap((name) => ['-o', '-name', name])
    await run('find', [template, '(', '-type', 's', ...names, ')', '-delete'])
    await rm(join(template, 'krb5.conf'), { force: true })
  }

  /** @returns {Promise<void>} */
  async dispose() {
    await this.stop()
    await rm(this.folder, { recursive: true, force: true, maxRetries: 5 })
  }

  /**
   * What to spawn, to run a program as if on this controller's machine.
   * @param {string} program
   * @param {string[]} args
   * @returns {[string, string[]]}
   */
  command(program, args) {
    const [first = program, ...rest] = [...this.#launcher, program, ...args]
    return [first, rest]
  }

  /**
   * @param {NodeJS.Signals} signal
   * @returns {void}
   */
  #signal(signal) {
    if (this.#samba?.pid) process.kill(-this.#samba.pid, signal)
  }
}

/**
 * @param {string} host
 * @param {number} port
 * @returns {Promise<boolean>}
 */
export async function listening(host, port) {
  const socket = connect({ host, port })
  try {
    await once(socket, 'connect')
    return true
  } catch {
    return false
  } finally {
    socket.destroy()
  }
}
