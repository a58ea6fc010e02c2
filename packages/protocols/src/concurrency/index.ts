export { type BusyCode, PASSWORD_QUEUE, PasswordQueue, passwordQueueError } from './password-queue.ts'
export { type Priority, Semaphore } from './semaphore.ts'
export { SingleFlight } from './single-flight.ts'
export { MAX_TIMEOUT, withTimeLimit } from './time-limit.ts'
