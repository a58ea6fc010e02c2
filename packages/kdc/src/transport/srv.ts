import type { SrvRecord } from 'node:dns'
import { Resolver } from 'node:dns/promises'
import { withTimeLimit } from '@integrated-auth/protocols/concurrency'
import { AuthError, messageOf } from '@integrated-auth/protocols/errors'
import { orderRecords } from './order.ts'

export interface SrvOptions {
  /** As `readDnsServers` returns them. Default: those of the system. */
  dnsServers?: readonly string[] | undefined
  /** Default: 5 seconds. */
  timeout?: number | undefined
  /** Cancels the query. */
  signal?: AbortSignal | undefined
}

/** The records in the order to try them, with host names in lower case. Never an empty list. */
export async function lookupSrv(name: string, options: SrvOptions = {}): Promise<SrvRecord[]> {
  const { dnsServers, timeout = 5000, signal } = options
  // A short wait for each try leaves time to ask a second DNS server.
  const resolver = new Resolver({ timeout: Math.ceil(timeout / 4), tries: 4 })
  if (dnsServers !== undefined) resolver.setServers(dnsServers)
  try {
    signal?.throwIfAborted()
    const found = await withTimeLimit(resolver.resolveSrv(name), { timeout, signal }, () => {
      resolver.cancel()
      throw new Error(`no answer within ${timeout} ms`)
    })
    const records = orderRecords(found)
      .map((record) => ({ ...record, name: record.name.toLowerCase().replace(/\.$/, '') }))
      // A target of "." says that the service is not offered.
      .filter((record) => record.name !== '')
    if (records.length === 0) throw new Error('the record names no host')
    return records
  } catch (cause) {
    throw new AuthError('ERR_DC_NOT_FOUND', `DNS names no domain controller at ${name}: ${messageOf(cause)}`, {
      cause,
      details: { record: name, dnsServers: resolver.getServers() },
    })
  }
}
