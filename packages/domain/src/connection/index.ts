export { type DomainContext, fanOutLogger } from './context.ts'
export { DomainConnection } from './domain-connection.ts'
export { type AccountOptions, DOMAIN_OPTIONS, type DomainOptions, readDomainOptions } from './options.ts'
