export { type Priority, Semaphore } from './semaphore.ts'
export { SingleFlight } from './single-flight.ts'
export { MAX_TIMEOUT, withTimeLimit } from './time-limit.ts'
