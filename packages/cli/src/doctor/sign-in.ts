import { createFetch, type FetchOptions } from '@integrated-auth/client'
import { AuthError, messageOf } from '@integrated-auth/protocols/errors'
import { type Check, type Fix, failed, passed, skipped } from './checklist.ts'
import { checkClockOffset } from './controllers.ts'
import { tryByHand } from './fixes.ts'
import type { DoctorSettings } from './settings.ts'

type SignInSettings = DoctorSettings & { url: URL }

export interface SignInFacts {
  realm: string
  /** A controller that answers on the Kerberos port. */
  kdc: string | undefined
  /** NetBIOS name. */
  domain: string
  /** Undefined when no keytab was given, or a browser would not use Kerberos. */
  spn: string | undefined
  /** How far this host is ahead of the domain controller, in milliseconds. */
  hostOffset: number | undefined
}

/** Requests the URL without credentials, and then by each mechanism for which there are credentials. */
export async function checkSignIn(settings: SignInSettings, facts: SignInFacts): Promise<Check[]> {
  const { url } = settings
  const name = 'challenge'
  let response: Response
  try {
    response = await request(settings, {}, 'omit')
  } catch (error) {
    const advice = 'Check that the app is running at this address. For a private certificate authority, give --ca.'
    return [failed(name, `${url.origin} gave no answer: ${reasonOf(error)}`, tryByHand(advice, url))]
  }
  const offered = response.headers.get('www-authenticate') ?? ''
  const [negotiate, ntlm] = [/(?:^|,)\s*Negotiate\b/i.test(offered), /(?:^|,)\s*NTLM\b/i.test(offered)]
  const clock = checkServerClock(response, settings.clock(), facts.hostOffset)
  if (response.status !== 401 || !(negotiate || (ntlm && !hasKeys(settings)))) {
    const location = response.headers.get('location')
    const answer = `${response.status}${location ? ` to ${location}` : ''}${offered ? ` with ${offered}` : ''}`
    const advice = 'Give the URL of a protected page, and check that no proxy removes WWW-Authenticate.'
    return [failed(name, `The page answers ${answer}, not 401 with Negotiate`, tryByHand(advice, url)), ...clock]
  }
  return [
    passed(name, `The page answers 401 with ${offered}`),
    ...clock,
    ...(facts.spn && negotiate ? [await checkKerberosSignIn(settings, facts)] : []),
    await checkNtlmSignIn(settings, facts.domain, ntlm),
  ]
}

/** The app may run on another host than this command. */
function checkServerClock(response: Response, now: number, hostOffset: number | undefined): Check[] {
  const offset = Date.parse(response.headers.get('date') ?? '') - now + (hostOffset ?? Number.NaN)
  return Number.isNaN(offset) ? [] : [checkClockOffset('web clock', 'the web server', offset, 'the domain')]
}

async function checkKerberosSignIn(settings: SignInSettings, { spn, realm, kdc }: SignInFacts): Promise<Check> {
  const name = 'Kerberos sign-in'
  // With a credentials file, there is always an account whose password we have.
  const client = settings.joinedFile && (settings.user ?? settings.computer)
  if (client?.refused) return skipped(name, `${client.name} was refused above`)
  if (client && kdc === undefined) return skipped(name, 'No domain controller answers on the Kerberos port')
  if (client?.kdcUnreachable) return skipped(name, `No controller of the domain of ${client.typed} answers`)
  const username = client?.foreign ? client.typed : client?.name
  const { dnsServers } = settings.joinedFile?.credentials ?? {}
  const login = client && kdc && { username, password: client.password, realm, servers: [kdc], dnsServers }
  return trySignIn(name, settings, { mechanism: 'kerberos', spn, ...login })
}

async function checkNtlmSignIn(settings: SignInSettings, domain: string, offered: boolean): Promise<Check> {
  const name = 'NTLM sign-in'
  const { user } = settings
  if (!offered && hasKeys(settings)) return skipped(name, 'The page does not offer NTLM')
  if (user === undefined) return skipped(name, 'Give --user')
  if (user.refused) return skipped(name, `${user.name} was refused above`)
  const username = user.foreign ? user.typed : `${domain}\\${user.name}`
  return trySignIn(name, settings, { username, password: user.password })
}

async function trySignIn(name: string, settings: SignInSettings, login: FetchOptions): Promise<Check> {
  try {
    return checkStatus(name, await request(settings, login), settings.url, login.username)
  } catch (error) {
    const code = error instanceof AuthError ? error.code : undefined
    if (code === 'ERR_CLIENT_NO_TICKET' || code === 'ERR_CLIENT_KERBEROS_UNAVAILABLE')
      return skipped(name, `Needs a ticket from \`kinit\`. ${messageOf(error)}`)
    return failed(name, error instanceof AuthError ? error : reasonOf(error), readTheLog(settings.url))
  }
}

function hasKeys({ keytab, joinedFile }: SignInSettings): boolean {
  return (keytab ?? joinedFile) !== undefined
}

function checkStatus(name: string, { status }: Response, url: URL, username = ''): Check {
  if (status < 400) return passed(name, `Signed in: the page answers ${status}`)
  if (status === 403 && username.endsWith('$')) {
    const cause =
      "An app with accounts: 'people' or a required role may refuse that account. Give --user to try a person"
    return passed(name, `Signed in as the computer account ${username}, though the page then answers 403. ${cause}`)
  }
  if (status === 403 || status === 404) return passed(name, `Signed in, though the page then answers ${status}`)
  if (status === 431) {
    const advice = 'Raise the header limit of the server (maxHeaderSize) and of any proxy to 80 KiB.'
    return failed(name, 'The token is too large for the server (431)', tryByHand(advice, url))
  }
  return failed(name, `The server answers the sign-in with ${status}`, readTheLog(url))
}

function readTheLog(url: URL): Fix {
  const advice =
    "Mend the faults above, and check that the app uses the same keys and accounts. The app's log names the cause."
  return tryByHand(advice, url)
}

/** Follows no redirect, so nothing but the given URL is contacted. */
async function request(settings: SignInSettings, options: FetchOptions, credentials?: 'omit'): Promise<Response> {
  const fetch = createFetch({ ...options, tls: { ca: settings.ca } })
  try {
    // A server that waits on a domain controller needs its own time limit to pass before it answers.
    const signal = AbortSignal.timeout(credentials ? settings.timeout : 3 * settings.timeout)
    const response = await fetch(settings.url, { redirect: 'manual', credentials, signal })
    await response.body?.cancel()
    return response
  } finally {
    await fetch.close()
  }
}

/** `fetch` says only "fetch failed", and keeps the reason as the cause. */
function reasonOf(error: unknown): string {
  const cause = error instanceof TypeError ? (error.cause ?? error) : error
  return messageOf(cause) || `${(cause as NodeJS.ErrnoException).code}`
}
