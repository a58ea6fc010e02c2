import type { Account, NtlmRelayVerifier } from '@integrated-auth/core/contracts'
import { AuthError } from '@integrated-auth/protocols/errors'
import { decodeType1, decodeType3, ntlmMessageType } from '@integrated-auth/protocols/ntlm'
import { checkOptions, positiveNumber } from '@integrated-auth/protocols/options'
import { DOMAIN_OPTIONS, DomainConnection, readDomainOptions } from '../connection/index.ts'
import { Deadline } from '../failover/index.ts'
import { readBoundAccount } from './accounts.ts'
import { ntlmBindRefusal } from './bind-refusal.ts'
import type { LdapConnection } from './connection.ts'
import { readDomainInfo } from './domain-info.ts'
import { ntlmBindRequest, ResultCode } from './exchange.ts'
import { OpenExchanges } from './open-exchanges.ts'
import { LdapServers } from './servers.ts'
import { type LdapServerOptions, ldapSettings, readLdapTls } from './settings.ts'

export interface LdapPassThroughOptions extends LdapServerOptions {
  /** Handshakes under way, each of which holds a connection to a controller. Default: 256. */
  maxExchanges?: number | undefined
  /** How long a client has to answer its challenge. Default: 30 seconds. */
  exchangeTimeout?: number | undefined
}

const WHERE = 'ldapPassThrough()'

/** Lets a domain controller issue NTLM challenges and verify the responses in a SASL bind. It needs no account of its own. */
export function ldapPassThrough(options: LdapPassThroughOptions): Required<NtlmRelayVerifier> {
  checkOptions(WHERE, options, [...DOMAIN_OPTIONS, 'tls', 'startTls', 'maxExchanges', 'exchangeTimeout'])
  const domain = new DomainConnection(readDomainOptions(`${WHERE}:`, options, { ports: true }))
  const settings = ldapSettings(domain, readLdapTls(WHERE, options))
  const exchanges = new OpenExchanges(
    positiveNumber(`${WHERE}: maxExchanges`, options.maxExchanges, 256),
    positiveNumber(`${WHERE}: exchangeTimeout`, options.exchangeTimeout, 30_000),
  )
  const servers: LdapServers = new LdapServers(settings, async (server, deadline) => {
    const connection = await servers.connect(server, deadline)
    connection.close()
  })

  async function challenge(type1: Buffer): Promise<{ type2: Buffer; handle: string }> {
    // Under GSS-SPNEGO a controller would also take other tokens, such as a Kerberos ticket for itself.
    decodeType1(type1)
    const { type2, handle } = await exchanges.open(() =>
      servers.run(async (server, deadline) => {
        const connection = await servers.connect(server, deadline)
        try {
          return { connection, type2: await connection.within(deadline, () => requestChallenge(connection, type1)) }
        } catch (error) {
          connection.close()
          throw error
        }
      }),
    )
    return { type2, handle }
  }

  function authenticate(handle: string, type3: Buffer): Promise<Account> {
    return exchanges.finish(handle, (connection) =>
      connection.within(new Deadline(settings.timeout), async () => {
        const { user, ntResponse } = decodeType3(type3)
        if (user === '' || ntResponse.length === 0) {
          throw new AuthError('ERR_GUEST_REFUSED', 'The NTLM logon is anonymous or has no NT response')
        }
        const result = await connection.send(ntlmBindRequest(type3))
        if (result.code !== ResultCode.SUCCESS) throw ntlmBindRefusal(connection.server, result)
        return readBoundAccount(connection, () => readDomainInfo(connection, settings.realm))
      }),
    )
  }

  return {
    ...domain.ownedBy({ start: () => servers.start() }),
    challenge,
    authenticate,
    check: () => servers.check(),
    close: async () => {
      exchanges.close()
      servers.close()
      domain.close()
    },
  }
}

async function requestChallenge(connection: LdapConnection, type1: Buffer): Promise<Buffer> {
  const result = await connection.send(ntlmBindRequest(type1))
  const { code, token } = result
  if (code === ResultCode.SASL_BIND_IN_PROGRESS && token && ntlmMessageType(token) === 2) return token
  throw ntlmBindRefusal(connection.server, result)
}
