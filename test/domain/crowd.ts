import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import type { Controller } from './controller.mjs'
import { domain } from './index.ts'

export interface Member {
  name: string
  sid: string
  groupSids: string[]
}

export const dnOf = (name: string) => `CN=${name},CN=Users,${domain.baseDn}`

/** LDIF for `Controller.modify()`. */
export const ldif = {
  add: (objectClass: string, name: string, ...lines: string[]) =>
    [
      `dn: ${dnOf(name)}`,
      'changetype: add',
      `objectClass: ${objectClass}`,
      `sAMAccountName: ${name}`,
      ...lines,
      '\n',
    ].join('\n'),
  change: (name: string, operation: 'add' | 'delete' | 'replace', attribute: string, value: string | number) =>
    `dn: ${dnOf(name)}\nchangetype: modify\n${operation}: ${attribute}\n${attribute}: ${value}\n\n`,
  delete: (name: string) => `dn: ${dnOf(name)}\nchangetype: delete\n\n`,
}

/** Enabled with no password, which spares the controller the key derivation. */
export const ENABLED = 544
export const DISABLED = 546

/**
 * Adds the users `${prefix}0` and up, in teams of `teamSize`. The groups are `${prefix}-team0` and up, and all of them
 * are in `${prefix}-all`.
 */
export async function addCrowd(dc: Controller, prefix: string, count: number, teamSize: number): Promise<Member[]> {
  const names = Array.from({ length: count }, (_, n) => `${prefix}${n}`)
  const teams = Array.from({ length: Math.ceil(count / teamSize) }, (_, n) => `${prefix}-team${n}`)
  const members = (list: string[]) => list.map((name) => `member: ${dnOf(name)}`)
  const file = join(dc.folder, `${prefix}.ldif`)
  await writeFile(
    file,
    [
      ...names.map((name) => ldif.add('user', name, `userAccountControl: ${ENABLED}`)),
      ...teams.map((team, n) => ldif.add('group', team, ...members(names.slice(n * teamSize, (n + 1) * teamSize)))),
      ldif.add('group', `${prefix}-all`, ...members(teams)),
    ].join(''),
  )
  const database = [`--configfile=${dc.configFile}`, '-H', `${dc.folder}/private/sam.ldb`]
  // Unlike ldbmodify, it takes one transaction for all.
  await dc.run('ldbadd', ...database, file)
  const found = await dc.run('ldbsearch', ...database, `(sAMAccountName=${prefix}*)`, 'objectSid')
  const sids = new Map(
    [...found.matchAll(/^dn: CN=([^,]+).*\nobjectSid: (\S+)/gm)].map(([, name, sid]) => [name, sid!]),
  )
  return names.map((name, n) => {
    const sid = sids.get(name)!
    const groups = [teams[Math.floor(n / teamSize)], `${prefix}-all`].map((group) => sids.get(group)!)
    return { name, sid, groupSids: [sid.replace(/\d+$/, '513'), ...groups] }
  })
}
