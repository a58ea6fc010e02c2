import type { KdcClient } from '@integrated-auth/kdc'
import { KerberosContext } from '@integrated-auth/kdc/context'
import { AuthError, messageOf } from '@integrated-auth/protocols/errors'
import type { StepResult } from '@integrated-auth/protocols/gss'
import { formatName, formatPrincipal, type Principal } from '@integrated-auth/protocols/kerberos'
import { kdcClientFor } from './kdc-clients.ts'
import type { GetBinding, Mechanism } from './mechanism.ts'
import type { KerberosSettings } from './settings.ts'
import { loadSystemKerberos, systemMechanism } from './system-kerberos.ts'

/** Without credentials it uses the system's Kerberos library, or if that is not installed, the ticket file from `kinit`. */
export function kerberosMechanism(settings: KerberosSettings, service: string, binding: GetBinding): Mechanism {
  if (settings.kdc) return kdcMechanism(settings.kdc, settings, service, binding)
  let chosen: Mechanism
  return {
    async start(): Promise<Required<StepResult>> {
      const { kerberos, failure } = await loadSystemKerberos()
      chosen = kerberos
        ? systemMechanism(kerberos, settings, service)
        : kdcMechanism(kdcClientFor({}, true), settings, service, binding)
      return chosen.start().catch((cause) => {
        if (kerberos || cause?.code !== 'ERR_CLIENT_NO_TICKET') throw cause
        const message = `${cause.message}, and the optional package "kerberos" did not load: ${messageOf(failure)}`
        throw new AuthError('ERR_CLIENT_KERBEROS_UNAVAILABLE', message, { cause })
      })
    },
    next: (token) => chosen.next(token),
    protection: () => chosen.protection(),
    mechListSigner: () => chosen.mechListSigner?.(),
    onRefused: () => chosen.onRefused?.(),
  }
}

function kdcMechanism(kdc: KdcClient, settings: KerberosSettings, service: string, binding: GetBinding): Mechanism {
  const { principal, impersonate, mutual, delegate } = settings
  let context: KerberosContext
  return {
    async start(): Promise<Required<StepResult>> {
      const ticket = await kdc.ticket(service, { impersonate })
      if (principal !== undefined) checkPrincipal(ticket.client, principal)
      const forward = delegate ? await kdc.forwardedTgt() : undefined
      context = new KerberosContext(ticket, { mutual, forward, channelBinding: binding() })
      return { status: mutual ? 'continue' : 'complete', token: context.token }
    },
    async next(token: Buffer): Promise<StepResult> {
      context.verify(token)
      return { status: 'complete' }
    },
    protection: () => context.protection,
    mechListSigner: () => ({
      getMechListMic: (list) => context.protection.getMic(list),
      verifyMechListMic: (list, mic) => context.protection.verifyMic(list, mic),
    }),
    // Drops the cached ticket, because the service may have a new key.
    onRefused: () => kdc.forget(service, { impersonate }),
  }
}

function checkPrincipal(owner: Principal, user: string): void {
  const names = [formatPrincipal(owner), formatName(owner.components)]
  if (names.some((name) => name.toUpperCase() === user.toUpperCase())) return
  throw new AuthError('ERR_CLIENT_NO_TICKET', `The credential cache holds the ticket of ${names[0]}, not of ${user}`)
}
