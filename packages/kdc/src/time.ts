import { encodeKdcRequest, encodeKdcRequestBody } from '@integrated-auth/protocols/kerberos'
import { KdcCalls } from './calls.ts'
import { AES, askKdc, requestBody } from './exchange/call.ts'
import { plainName, ticketGrantingService } from './names.ts'
import { defaultLocator } from './transport/locator.ts'

/** A KDC puts its time in every error, so this needs no account. The answer is not authenticated. */
export function kdcTime(server: string, realm: string, timeout: number): Promise<number | undefined> {
  const locator = defaultLocator({ servers: [server] })
  return new KdcCalls({ locator, timeout, enctypes: AES, time: { clock: Date.now, offset: 0 } }).run(async (call) => {
    const client = plainName('integrated-auth-doctor', realm)
    const body = encodeKdcRequestBody({ ...requestBody(call, ticketGrantingService(realm), 0), client })
    const { error } = await askKdc(call, 'AS', { realm, message: encodeKdcRequest('AS', [], body) })
    return error?.serverTime
  })
}
