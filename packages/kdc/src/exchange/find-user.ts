import { readRealm } from '@integrated-auth/protocols/addresses'
import { NameType, type Principal } from '@integrated-auth/protocols/kerberos'
import { parseAccount, plainName, type UserName } from '../names.ts'
import { findAccount } from './as.ts'
import type { KdcCall } from './call.ts'

/**
 * The principal of another account. For a UPN or a NetBIOS domain, the KDC is asked for the realm (MS-SFU 3.1.5.1.1.2).
 * Its answer is not authenticated, so the name keeps its suffix for that realm to check.
 */
export async function findUser(call: KdcCall, user: UserName, ownRealm: string): Promise<Principal> {
  if (typeof user !== 'string') return plainName(user.name, readRealm('realm', user.realm))
  const account = parseAccount(user, ownRealm)
  if (account.principal.nameType !== NameType.enterprise) return account.principal
  const { client } = await findAccount(call, { account })
  const [, name = '', suffix = ''] = /^(.*)@(.*)$/.exec(client.components[0] as string) ?? []
  return suffix.toUpperCase() === client.realm ? plainName(name, client.realm) : client
}
