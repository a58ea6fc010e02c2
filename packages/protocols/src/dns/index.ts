export { DnsError, HostResolver } from './host-resolver.ts'
export {
  DNS_SILENCE_REMEDY,
  type DnsLogger,
  DnsSilence,
  isSilenceCode,
  NAME_SERVER_REMEDY,
  NameServers,
} from './name-servers.ts'
