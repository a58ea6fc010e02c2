export type MaybePromise<T> = T | Promise<T>

/** `then` for a value that is usually there already, so that the cookie path stays synchronous. */
export function andThen<T, R>(value: MaybePromise<T>, next: (value: T) => MaybePromise<R>): MaybePromise<R> {
  return value instanceof Promise ? value.then(next) : next(value)
}
