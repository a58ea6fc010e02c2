import type { SrvRecord } from 'node:dns'
import { DNS_SILENCE_REMEDY, DnsSilence, type NameServers } from '@integrated-auth/protocols/dns'
import { AuthError, messageOf } from '@integrated-auth/protocols/errors'
import { orderRecords } from './order.ts'

export interface SrvOptions {
  nameServers: NameServers
  /** Default: 5 seconds. */
  timeout?: number | undefined
  /** Cancels the query. */
  signal?: AbortSignal | undefined
}

/** The records in the order to try them, with host names in lower case. Never an empty list. */
export async function lookupSrv(name: string, options: SrvOptions): Promise<SrvRecord[]> {
  const { nameServers, timeout = 5000, signal } = options
  try {
    const { records: found, silence } = await nameServers.ask((resolver) => resolver.resolveSrv(name), {
      timeout,
      signal,
    })
    if (found.length === 0) throw silence ?? new Error('there is no such record')
    const records = orderRecords(found)
      .map((record) => ({ ...record, name: record.name.toLowerCase().replace(/\.$/, '') }))
      // A target of "." says that the service is not offered.
      .filter((record) => record.name !== '')
    if (records.length === 0) throw new Error('the record names no host')
    return records
  } catch (cause) {
    const silent = cause instanceof DnsSilence
    const problem = silent ? 'The name servers do not answer for' : 'DNS names no domain controller at'
    throw new AuthError('ERR_DC_NOT_FOUND', `${problem} ${name}: ${messageOf(cause)}`, {
      cause,
      remedy: silent ? DNS_SILENCE_REMEDY : undefined,
      details: { record: name, dnsServers: nameServers.addresses },
    })
  }
}
