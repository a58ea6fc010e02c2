export { DNS_REMEDY, DnsError, HostResolver } from './host-resolver.ts'
export { type DnsLogger, NameServers } from './name-servers.ts'
