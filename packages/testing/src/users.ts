import { createHash } from 'node:crypto'
import { configError } from '@integrated-auth/protocols/errors'
import { checkOptions, requiredText, textList } from '@integrated-auth/protocols/options'
import { normalizeSid } from '@integrated-auth/protocols/sid'

export interface TestUser {
  name: string
  displayName?: string
  /** Default: `name@realm`, with the realm in lower case. */
  upn?: string
  /** Default: one in the realm's domain that depends only on the name. */
  sid?: string
  /** Every user is in Domain Users (`domainSid` and `-513`) as well. */
  groupSids?: readonly string[]
}

export interface RealmNames {
  realm: string
  /** NetBIOS name. */
  domain: string
  domainSid: string
}

export function checkedSid(name: string, value: unknown): string {
  const sid = normalizeSid(requiredText(name, value))
  if (sid === undefined || sid.split('-').length < 4) {
    throw configError(`${name} must be a SID such as S-1-5-21-1-2-3-1105, not ${JSON.stringify(value)}`)
  }
  return sid
}

/** A SID derived from the name. Its RID is far above those that tests pick for groups. */
export function sidFor(name: string, { domainSid }: RealmNames): string {
  return `${domainSid}-${1_000_000 + (createHash('sha256').update(name.toLowerCase()).digest().readUInt32BE() >>> 2)}`
}

export function completeUser(user: TestUser, domain: RealmNames): Required<TestUser> {
  checkOptions('A test user', user, ['name', 'displayName', 'upn', 'sid', 'groupSids'])
  const name = requiredText('name', user.name)
  return {
    name,
    displayName: user.displayName === undefined ? '' : requiredText('displayName', user.displayName),
    upn: requiredText('upn', user.upn ?? `${name}@${domain.realm.toLowerCase()}`),
    sid: checkedSid('sid', user.sid ?? sidFor(name, domain)),
    groupSids: textList('groupSids', user.groupSids ?? []).map((sid, index) => checkedSid(`groupSids[${index}]`, sid)),
  }
}
