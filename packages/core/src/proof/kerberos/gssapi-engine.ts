import { createRequire } from 'node:module'
import { decodeInitialContextToken, encodeInitialContextToken, Oid } from '@integrated-auth/protocols/der'
import { AuthError, configError, messageOf } from '@integrated-auth/protocols/errors'
import { formatPrincipal, type Principal } from '@integrated-auth/protocols/kerberos'
import type { KerberosResult } from '../../contracts/index.ts'
import { MAX_SKEW } from './check-ticket.ts'
import type { EngineEnvironment, KerberosEngine } from './engine.ts'
import { refuseReplay, replayError } from './replay.ts'
import { claimSystemKeytab } from './system-keytab.ts'

/** What is used of the `kerberos` package, which may not be installed. */
interface KerberosPackage {
  initializeServer(service: string): Promise<{ step(token: string): Promise<unknown>; response: string | null }>
}

function loadPackage(): KerberosPackage {
  try {
    // A bundler that makes CommonJS of this leaves import.meta empty.
    return createRequire(import.meta.url ?? __filename)('kerberos')
  } catch (error) {
    const reason = messageOf(error).split('\n')[0]
    throw configError(
      `engine: 'gssapi' needs the kerberos package, which did not load (${reason}). Run \`npm install kerberos\` with install scripts allowed, or use engine: 'builtin'`,
      error,
    )
  }
}

/**
 * The system library decrypts the ticket for itself and judges the token. The package tells nothing but a name, so
 * the account and the end time come from the ticket as the acceptor read it.
 */
export function gssapiEngine(keytabPath: string | undefined, { clock, store }: EngineEnvironment): KerberosEngine {
  if (process.platform === 'win32') {
    throw configError("The kerberos package has no server side on Windows. Use engine: 'builtin'")
  }
  if (Math.abs(clock() - Date.now()) > MAX_SKEW) {
    throw configError("engine: 'gssapi' goes by the system's time and cannot follow clock. Use engine: 'builtin'")
  }
  const close = claimSystemKeytab(keytabPath)
  let kerberos: KerberosPackage | undefined
  return {
    start(): void {
      kerberos ??= loadPackage()
    },
    async accept(verified): Promise<KerberosResult> {
      const { token, mechanism, ticket } = verified
      kerberos ??= loadPackage()
      let response: string | null
      try {
        const server = await kerberos.initializeServer('')
        await server.step(withOid(token, Oid.kerberos).toString('base64'))
        response = server.response
      } catch (error) {
        throw explain(error, ticket.part.client)
      }
      // The library's own replay cache covers one host, and can be switched off from outside.
      await refuseReplay(store, verified)
      return {
        account: ticket.account,
        ticket: ticket.facts,
        expiresAt: ticket.part.endTime,
        responseToken: response ? withOid(Buffer.from(response, 'base64'), mechanism) : undefined,
        protection(): never {
          throw new AuthError('ERR_UNSUPPORTED', "engine: 'gssapi' cannot wrap or sign messages. Use engine: 'builtin'")
        },
      }
    },
    close,
  }
}

/** MIT refuses a bare token under Microsoft's OID, which nothing protects and which means the same. */
function withOid(token: Buffer, mechanism: string): Buffer {
  return encodeInitialContextToken(mechanism, decodeInitialContextToken(token).innerToken)
}

function explain(cause: unknown, client: Principal): AuthError {
  if (/is a replay/i.test(messageOf(cause))) return replayError(client)
  return new AuthError(
    'ERR_KRB_GSSAPI_REFUSED',
    `The system library refused the token of ${formatPrincipal(client)}: ${messageOf(cause)}`,
    { cause },
  )
}
