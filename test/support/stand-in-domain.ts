import { createForgingRealm } from '@integrated-auth/testing'
import type { Domain } from 'integrated-auth'
import { accounts, ENGINEERING, SECRET } from './app.ts'
import { ALICE_SID, memoryDirectory } from './directory.ts'

/** A domain whose directory a test can change. Like a credentials file, it gives every app the same session secret. */
export function standInDomain() {
  const held = memoryDirectory()
  const users = [{ name: 'alice', sid: ALICE_SID, groupSids: [ENGINEERING] }]
  const realm = createForgingRealm({ realm: 'CORP.TEST', users })
  const domain = (ntlm = true): Domain => ({
    realm: 'CORP.TEST',
    attach: () => ({
      keytab: realm.keytab,
      verifier: ntlm ? accounts() : undefined,
      directory: held.directory,
      sessionSecret: SECRET,
    }),
  })
  return { held, realm, domain }
}
