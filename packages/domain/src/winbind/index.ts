import { setMaxListeners } from 'node:events'
import { hostname } from 'node:os'
import type {
  Environment,
  HealthCheck,
  NtlmResponse,
  NtlmResponseVerifier,
  NtlmVerdict,
} from '@integrated-auth/core/contracts'
import { PasswordQueue } from '@integrated-auth/protocols/concurrency'
import { AuthError, configError, malformed, messageOf } from '@integrated-auth/protocols/errors'
import { checkOptions, positiveNumber, requiredText } from '@integrated-auth/protocols/options'
import { typedDomains } from '@integrated-auth/protocols/text'
import { refuseGuest } from '../domain-sids.ts'
import { Deadline } from '../failover/index.ts'
import { checkResponse } from './ntlm-auth.ts'
import { asConfigError, type RunLimits, runProgram } from './run-program.ts'
import { Wbinfo } from './wbinfo.ts'

export interface WinbindOptions {
  /** The NetBIOS name of the domain that this host has joined, such as `CORP`. */
  domain: string
  /** The `netbios name` of smb.conf. Default: the host name, as in Samba. */
  computer?: string | undefined
  /** Default: `ntlm_auth` on the PATH. */
  ntlmAuth?: string | undefined
  /** Default: `wbinfo` on the PATH. */
  wbinfo?: string | undefined
  /** For one sign-in, from when its turn comes. Default: 10 seconds. */
  timeout?: number | undefined
  /** Sign-ins at once. Each runs one program at a time. Default: 4. */
  concurrency?: number | undefined
}

const WHERE = 'winbind()'
/** winbindd cuts a longer name short. */
const MAX_NAME_BYTES = 255

/** Checks NTLM responses through the winbindd of a host that has joined the domain. */
export function winbind(options: WinbindOptions): Required<NtlmResponseVerifier> {
  checkOptions(WHERE, options, ['domain', 'computer', 'ntlmAuth', 'wbinfo', 'timeout', 'concurrency'])
  const target = {
    domain: netbiosName('domain', options.domain),
    computer: netbiosName('computer', options.computer ?? hostname().split('.')[0]?.slice(0, 15)),
  }
  const ntlmAuth = requiredText(`${WHERE}: ntlmAuth`, options.ntlmAuth ?? 'ntlm_auth')
  const wbinfo = new Wbinfo(requiredText(`${WHERE}: wbinfo`, options.wbinfo ?? 'wbinfo'))
  const timeout = positiveNumber(`${WHERE}: timeout`, options.timeout, 10_000)
  const signIns = new PasswordQueue(positiveNumber(`${WHERE}: concurrency`, options.concurrency, 4), timeout)
  const closing = new AbortController()
  setMaxListeners(0, closing.signal)
  const newLimits = (): RunLimits => ({ deadline: new Deadline(timeout), signal: closing.signal })

  async function verify(response: NtlmResponse): Promise<NtlmVerdict> {
    checkFields(response)
    return signIns.run(async () => {
      const limits = newLimits()
      // The typed name only suggests a SID. The logon then has to prove it, so a stale or ambiguous name gains nothing.
      const sid = await wbinfo.userSid(response.domain, response.user, limits)
      // An unknown name is tried too: only the logon tells a missing account from a missing controller.
      const sessionBaseKey = await checkResponse(ntlmAuth, response, sid, limits)
      if (sid === undefined) {
        throw new AuthError('ERR_ACCOUNT_UNKNOWN', 'The domain accepted a name that winbindd cannot find a user for')
      }
      refuseGuest(sid)
      return { account: await wbinfo.account(sid, limits), sessionBaseKey }
    }, typedDomains(response).join())
  }

  async function start({ log }: Environment): Promise<void> {
    const limits = newLimits()
    let joined: string
    try {
      await runProgram(ntlmAuth, ['--version'], limits)
      joined = await wbinfo.ownDomain(limits)
    } catch (error) {
      const fatal = asConfigError(error)
      if (fatal) throw fatal
      log.warn({ code: 'ERR_WINBIND_UNAVAILABLE', detail: messageOf(error) }, 'winbindd does not answer yet')
      return
    }
    if (joined.toUpperCase() !== target.domain) {
      throw configError(`${WHERE}: domain is ${target.domain}, but this host has joined ${joined}`)
    }
  }

  const check = (): Promise<HealthCheck[]> =>
    wbinfo.pingController(newLimits()).then(
      () => [{ name: 'winbind', ok: true }],
      (error) => [{ name: 'winbind', ok: false, code: 'ERR_WINBIND_UNAVAILABLE', detail: messageOf(error) }],
    )

  return { target, verify, start, check, close: async () => closing.abort() }
}

function netbiosName(option: string, value: unknown): string {
  const name = requiredText(`${WHERE}: ${option}`, value).replace(/\$$/, '').toUpperCase()
  if (/^[^\\/:*?"<>|.]{1,15}$/.test(name)) return name
  throw configError(`${WHERE}: ${option} must be a NetBIOS name: at most 15 characters, and no dot`)
}

function checkFields({ user, domain, ntResponse }: NtlmResponse): void {
  if (user === '' || ntResponse.length === 0) throw new AuthError('ERR_GUEST_REFUSED', 'The NTLM logon is anonymous')
  if (ntResponse.length < 24) throw malformed('The NT response is too short')
  const name = `${domain}\\${user}`
  if (/\p{Cc}/u.test(name) || Buffer.byteLength(name) > MAX_NAME_BYTES) {
    throw new AuthError('ERR_ACCOUNT_UNKNOWN', 'The user name is too long or holds a control character')
  }
}
