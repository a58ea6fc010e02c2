import { readRealm } from '@integrated-auth/protocols/addresses'
import { NameType, type Principal } from '@integrated-auth/protocols/kerberos'
import { parseAccount, plainName, type UserName } from '../names.ts'
import { findAccount } from './as.ts'
import type { Call } from './call.ts'

/**
 * Another account, with the realm to ask for it, which takes a question to the KDC for a UPN or a domain's short name
 * (MS-SFU 3.1.5.1.1.2). Nothing protects the answer, so the name keeps its suffix for that realm to judge.
 */
export async function findUser(call: Call, user: UserName, ownRealm: string): Promise<Principal> {
  if (typeof user !== 'string') return plainName(user.name, readRealm('realm', user.realm))
  const account = parseAccount(user, ownRealm)
  if (account.principal.nameType !== NameType.enterprise) return account.principal
  const { client } = await findAccount(call, { account })
  const [, name = '', suffix = ''] = /^(.*)@(.*)$/.exec(client.components[0] as string) ?? []
  return suffix.toUpperCase() === client.realm ? plainName(name, client.realm) : client
}
