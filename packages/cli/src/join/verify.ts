import { DomainConnection, type StoredCredentials, type StoredPassword } from '@integrated-auth/domain'
import { Enctype } from '@integrated-auth/protocols/kerberos-crypto'
import { CommandError } from '../command.ts'
import { fetchKeyParameters } from '../keytab/key-parameters.ts'
import type { DcTarget } from './directory.ts'
import type { JoinOptions } from './options.ts'

/** Gets and decrypts a ticket for each SPN. Returns the password with the salt and key version that the KDC uses. */
export async function verifyTickets(
  dc: DcTarget,
  { account, spns }: JoinOptions,
  password: string,
): Promise<StoredPassword> {
  const { salt, kvno, warnings } = await fetchKeyParameters({
    ...dc,
    account,
    password,
    services: spns.map((spn) => spn.split('/')),
    enctypes: [Enctype.aes256Sha1, Enctype.aes128Sha1],
  })
  if (warnings.length === 0) return { password, salt: salt.toString(), kvno }
  throw new CommandError(
    `${dc.server} does not encrypt the tickets for ${account} with AES`,
    "Check that the domain controllers' policy allows AES for Kerberos.",
  )
}

export async function verifyNetlogon(
  dc: DcTarget,
  { domain, account }: StoredCredentials,
  password: string,
): Promise<void> {
  const { realm, timeout } = dc
  const credentials = { username: account, password }
  const connection = new DomainConnection({ realm, servers: [dc.server], timeout, credentials, netlogon: { domain } })
  try {
    const failure = (await connection.netlogon().check()).find(({ ok }) => !ok)
    if (failure === undefined) return
    throw new CommandError(
      `The Netlogon channel, which NTLM needs, cannot be set up. ${failure.detail}`,
      'It needs port 135 of the controller, and one of 49152 to 65535. For an app that sets ntlm: false, add --no-ntlm.',
      { code: failure.code },
    )
  } finally {
    connection.close()
  }
}
