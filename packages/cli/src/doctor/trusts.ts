import { DomainConnection, Forest, type KnownDomain, UNREAD_DOMAIN_LIMITS } from '@integrated-auth/domain'
import { messageOf } from '@integrated-auth/protocols/errors'
import { powerShell, sh } from '../quoting.ts'
import { type Check, type Fix, passed, warned } from './checklist.ts'
import type { DoctorAccount, DoctorSettings } from './settings.ts'

const DOMAIN_USERS_RID = 513

/** One check for each domain that ours trusts, which says what the app's account can do there. */
export async function checkTrusts(
  { server, realm, computer }: { server: string; realm: string; computer: DoctorAccount },
  { timeout, domain, joinedFile }: DoctorSettings,
): Promise<Check[]> {
  const connection = new DomainConnection({
    realm,
    servers: [server],
    dnsServers: joinedFile?.credentials.dnsServers,
    timeout,
    credentials: { username: computer.name, password: computer.password },
    netlogon: { domain },
  })
  try {
    const { all } = await new Forest(connection).domains()
    return await Promise.all(all.slice(1).map((trusted) => checkTrust(connection.forRealm(trusted.realm), trusted)))
  } catch (error) {
    return [warned('trusts', error, showTrusts)]
  } finally {
    connection.close()
  }
}

async function checkTrust(connection: DomainConnection, domain: KnownDomain): Promise<Check> {
  const { realm, name, kind, twoWay, sid, suffixes } = domain
  const check = `trust ${name}`
  const names = suffixes.length > 0 ? `, for ${suffixes.map((suffix) => `@${suffix.toLowerCase()}`).join(' ')}` : ''
  const what = `${realm}: ${kind}, ${twoWay ? 'two-way' : 'one-way'}${names}`
  let problem = ''
  try {
    if (twoWay) {
      await connection.ldap().run(async () => {})
      return passed(check, `${what}. Sign-in, role names, mail, attributes and recheck work`)
    }
  } catch (error) {
    problem = ` Its directory cannot be read: ${messageOf(error)}.`
  }
  const [found] = await connection
    .lsa()
    .namesOf([`${sid}-${DOMAIN_USERS_RID}`])
    .catch(() => [])
  if (!found) {
    const cause = 'Its controllers may be down just now, so run doctor again before you change anything'
    return warned(check, `${what}.${problem} Our controller gets no names from it. ${cause}`, verifyTrust(realm))
  }
  const detail = `${what}.${problem} Sign-in and role names work. ${UNREAD_DOMAIN_LIMITS}`
  return twoWay ? warned(check, detail, reachControllers(realm)) : passed(check, detail)
}

const showTrusts: Fix = {
  advice: 'Let the computer account read CN=System and CN=Partitions, where the trusts are listed.',
  windows: 'Get-ADTrust -Filter *',
  samba: 'samba-tool domain trust list',
}

function verifyTrust(realm: string): Fix {
  return {
    advice: 'Check the trust on a controller, and that this host reaches its Netlogon ports.',
    windows: powerShell`nltest ${`/sc_verify:${realm}`}`,
    samba: sh`samba-tool domain trust validate ${realm} --validate-location=local`,
  }
}

function reachControllers(realm: string): Fix {
  const record = `_ldap._tcp.dc._msdcs.${realm.toLowerCase()}`
  return {
    advice: `Let this host reach ports 88 and 389 of the controllers of ${realm}, and find them in DNS.`,
    windows: powerShell`Resolve-DnsName -Type SRV ${record}`,
    samba: sh`host -t SRV ${record}`,
  }
}
