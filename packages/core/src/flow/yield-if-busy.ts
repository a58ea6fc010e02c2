import timers from 'node:timers'

/** Milliseconds that the steps of sign-ins may take before the event loop gets a turn. */
const BUDGET = 3

// Captured at load time, so that fake timers in an app's tests cannot stall sign-ins.
const { setImmediate } = timers

let spent = 0
let next: Promise<void> | undefined

/**
 * Runs a step now, or in a later turn if the budget is spent. A burst of tickets would otherwise hold the event loop for
 * the sum of their times. This way timers and requests with a cookie get in between.
 */
export function yieldIfBusy<T>(step: () => T | Promise<T>): T | Promise<T> {
  if (spent > BUDGET) return nextTurn().then(() => yieldIfBusy(step))
  const start = performance.now()
  try {
    return step()
  } finally {
    spent += performance.now() - start
  }
}

/** Resolves, for all who wait, once Node has read every socket that is ready. */
export function nextTurn(): Promise<void> {
  next ??= new Promise((resolve) =>
    setImmediate(() => {
      next = undefined
      spent = 0
      resolve()
    }),
  )
  return next
}
