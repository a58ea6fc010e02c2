import { execFile } from 'node:child_process'
import { AuthError, configError } from '@integrated-auth/protocols/errors'
import type { Deadline } from '../failover/index.ts'

export interface RunLimits {
  deadline: Deadline
  signal: AbortSignal
}

export interface ProgramOutput {
  ok: boolean
  stdout: string
  stderr: string
}

/** No shell is involved. The program is killed at the deadline, and it has ended when this settles. */
export function runProgram(program: string, args: string[], limits: RunLimits, input = ''): Promise<ProgramOutput> {
  const { deadline, signal } = limits
  return new Promise((resolve, reject) => {
    if (signal.aborted) throw unavailable('winbind() has been closed')
    const timeout = Math.max(deadline.remaining, 1)
    const options = { timeout, killSignal: 'SIGKILL', maxBuffer: 1024 * 1024 } as const
    const child = execFile(program, args, options, (error, stdout, stderr) => {
      signal.removeEventListener('abort', kill)
      if (error === null || typeof error.code === 'number') return resolve({ ok: error === null, stdout, stderr })
      // The error of execFile is left out as a cause, because it carries the output and so perhaps a session key.
      if (signal.aborted) return reject(unavailable('winbind() has been closed'))
      if (error.killed) return reject(unavailable(deadline.error(program).message))
      if (error.signal) return reject(unavailable(`${program} was ended by ${error.signal}`))
      reject(
        unavailable(`${program} cannot be run (${error.code})`, error.code === 'ENOENT' || error.code === 'EACCES'),
      )
    })
    const kill = (): boolean => child.kill('SIGKILL')
    signal.addEventListener('abort', kill)
    // A program that ends without reading its input is reported by its output.
    child.stdin?.on('error', () => {}).end(input)
  })
}

export function unavailable(message: string, notInstalled = false): AuthError {
  return new AuthError('ERR_WINBIND_UNAVAILABLE', message, notInstalled ? { details: { notInstalled } } : {})
}

/** At start-up a missing program is a bad configuration. During a sign-in it stays a 503. */
export function asConfigError(error: unknown): AuthError | undefined {
  if (!(error instanceof AuthError) || !error.details.notInstalled) return undefined
  return configError(
    `winbind(): ${error.message}. Install Samba's winbind, or set the ntlmAuth and wbinfo paths`,
    error,
  )
}
