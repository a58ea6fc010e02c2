import { messageOf } from '@integrated-auth/protocols/errors'
import { checkOptions, flag, requiredText } from '@integrated-auth/protocols/options'
import { normalizeSid } from '@integrated-auth/protocols/sid'
import { parseLogonName } from '@integrated-auth/protocols/text'
import type { Directory, Logger } from '../contracts/index.ts'
import type { Revoker } from '../session/revoker.ts'

/**
 * Revokes the name at once, which needs no directory. Then it revokes the SID of the account that has the name today,
 * whose sessions and tickets may carry an earlier or a later name.
 */
export async function revokeUser(
  user: string,
  given: unknown,
  { revoker, directory, log }: { revoker: Revoker; directory: Directory | undefined; log: Logger },
): Promise<void> {
  const name = requiredText('The user to revoke', user)
  // `names.map(revokeUser)` passes an index here.
  const options: { tickets?: boolean } = given === undefined || typeof given === 'number' ? {} : (given as object)
  checkOptions('revokeUser()', options, ['tickets'])
  const withTickets = flag('revokeUser(): tickets', options.tickets, false)
  const revoke = (who: string): Promise<void> => (withTickets ? revoker.revokeTickets(who) : revoker.revokeUser(who))

  async function revokeSid(findSid: typeof sidOfLogonName): Promise<void> {
    if (directory === undefined || normalizeSid(name) !== undefined) return
    const sid = await findSid(directory, name).catch((error: unknown) => {
      const remedy = 'If the account was renamed, call revokeUser() with its SID.'
      return void log.warn({ user: name, remedy }, `revokeUser() goes by the name alone: ${messageOf(error)}`)
    })
    if (sid !== undefined) await revoke(sid)
  }

  // Each takes effect in this process even if the store fails, so none is left running after another's error.
  for (const result of await Promise.allSettled([revoke(name), revokeSid(sidOfLogonName), revokeSid(sidOfUpn)])) {
    if (result.status === 'rejected') throw result.reason
  }
}

async function sidOfLogonName(directory: Directory, typed: string): Promise<string | undefined> {
  const { domain, user } = parseLogonName(typed)
  const at = user.lastIndexOf('@')
  const name = at < 0 ? user : user.slice(0, at)
  const home = (at < 0 ? domain : user.slice(at + 1)).replace(/\.$/, '').toUpperCase()
  const realm = (home && directory.trusts?.realmOfName(`${home}\\${name}`)) || (directory.realm ?? home)
  if (directory.trusts && realm !== directory.realm) return directory.sidOf(`${realm}\\${name}`)
  // An empty list of groups spares the directory the search for them.
  const entry = await directory.lookup({ name, realm, groupSids: [] }, { maxAge: 0 })
  return ['', realm, entry?.domain?.toUpperCase()].includes(home) ? entry?.sid : undefined
}

/** `kim@corp.test` can be one account's principal and another's UPN. Both are revoked, as they are by the name. */
async function sidOfUpn(directory: Directory, typed: string): Promise<string | undefined> {
  const { user } = parseLogonName(typed)
  return user.includes('@') ? directory.sidOf(user) : undefined
}
