import type { Fix } from '../doctor/checklist.ts'
import { resolveWebHost } from '../doctor/service-name.ts'
import type { JoinOptions } from './options.ts'

export type NextStep = Pick<Fix, 'advice'> & Partial<Fix>

/** What the user must still do before a browser can sign in. `spns` are all of the account's SPNs. */
export async function nextSteps({ hosts, realm, timeout }: JoinOptions, spns: readonly string[]): Promise<NextStep[]> {
  const registered = spns.map((spn) => spn.toLowerCase())
  if (!registered.some((spn) => /^(?:http|host)\//.test(spn))) {
    return [{ advice: 'Run this again with --url. Until then, browsers get no Kerberos ticket for this account.' }]
  }
  const records = await Promise.all(
    hosts.map(async (typed): Promise<NextStep[]> => {
      const { check, host } = await resolveWebHost(typed, realm, timeout)
      if (check.fix) return [{ ...check.fix, advice: `Add ${typed} to DNS, with the server's address for ADDRESS.` }]
      if (registered.includes(`http/${host}`)) return []
      // We do not register the alias's target ourselves: DNS can be forged, and the name may belong to another machine.
      const advice = `${typed} is an alias of ${host}, so browsers ask for HTTP/${host}. Replace the alias with an A record, or run this again with --url ${host}.`
      return [{ advice }]
    }),
  )
  const advice = `Have browsers trust ${hosts.join(', ')}: Windows's Local intranet zone or the policy AuthServerAllowlist for Edge and Chrome, and network.negotiate-auth.trusted-uris for Firefox.`
  return [...records.flat(), ...(hosts.length > 0 ? [{ advice }] : [])]
}
