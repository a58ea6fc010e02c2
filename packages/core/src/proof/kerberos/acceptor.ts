import { AuthError, malformed } from '@integrated-auth/protocols/errors'
import {
  ApOption,
  type ApReq,
  decodeApReq,
  decodeKerberosToken,
  decodeKrbError,
} from '@integrated-auth/protocols/kerberos'
import type { KerberosAcceptor, KerberosResult } from '../../contracts/index.ts'
import { type Keytab, openKeytab } from '../../keytab/index.ts'
import { builtinEngine } from './builtin-engine.ts'
import { checkAuthenticator } from './check-authenticator.ts'
import { checkTicket } from './check-ticket.ts'
import { TicketDecryptor } from './decrypt-ticket.ts'
import type { EngineEnvironment } from './engine.ts'
import { gssapiEngine } from './gssapi-engine.ts'
import { type AcceptorInput, type AcceptorSettings, acceptorSettings } from './options.ts'
import { parseTicket } from './parse-ticket.ts'
import { verifyPassword } from './password.ts'
import { TicketCache } from './ticket-cache.ts'

export function createKerberosAcceptor(options: AcceptorInput, environment: EngineEnvironment): KerberosAcceptor {
  const settings = acceptorSettings(options)
  const keytab = openKeytab(options.keytab, environment)
  try {
    return buildAcceptor(settings, keytab, environment)
  } catch (error) {
    void keytab.close()
    throw error
  }
}

function buildAcceptor(settings: AcceptorSettings, keytab: Keytab, environment: EngineEnvironment): KerberosAcceptor {
  const decryptor = new TicketDecryptor(keytab, settings)
  const cache = new TicketCache()
  const engine =
    settings.engine === 'gssapi' ? gssapiEngine(keytab.path, environment) : builtinEngine(settings, environment.store)
  const { passwords, allowRc4 } = settings
  const acceptor: KerberosAcceptor = {
    async accept(token, checks): Promise<KerberosResult> {
      const { mechanism, request } = decodeRequest(token)
      const sent = request.ticket
      const decrypted = cache.find(sent, decryptor.keys) ?? decryptor.decrypt(sent) ?? (await decryptor.retry(sent))
      // No await from here to the replay check: the replay record could expire during the wait.
      const now = environment.clock()
      checkTicket(decrypted.part, settings, now)
      const ticket = 'account' in decrypted ? decrypted : parseTicket(decrypted)
      const checked = checkAuthenticator(request.authenticator, ticket, settings, now)
      if ('keys' in decrypted) cache.add(sent, decrypted.keys, ticket)
      return engine.accept({ token, mechanism, request, ticket, checked, now }, checks)
    },
    checkPassword:
      passwords &&
      (async (username, password) => {
        const target = { ...decryptor.keys.ownNames(), allowRc4, clock: environment.clock }
        return verifyPassword(acceptor, passwords, target, { username, password })
      }),
    start: async () => engine.start?.(),
    check: () => keytab.check(),
    async close(): Promise<void> {
      engine.close?.()
      await keytab.close()
    },
  }
  return acceptor
}

function decodeRequest(token: Buffer): { mechanism: string; request: ApReq } {
  const { mechanism, kind, message } = decodeKerberosToken(token)
  if (kind === 'KRB-ERROR')
    throw malformed(`The client sent Kerberos error ${decodeKrbError(message).code} in place of a ticket`)
  if (kind === 'AP-REP') throw malformed('The client sent an AP-REP in place of a ticket')
  const request = decodeApReq(message)
  if (request.options & ApOption.useSessionKey) {
    throw new AuthError('ERR_KRB_USER_TO_USER', 'The ticket is for user-to-user Kerberos')
  }
  return { mechanism, request }
}
