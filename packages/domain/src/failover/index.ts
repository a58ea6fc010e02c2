export { Deadline } from './deadline.ts'
export { closedError, Failover, type FailoverOptions, timedOut } from './failover.ts'
export { checkServers, errorFields } from './health.ts'
