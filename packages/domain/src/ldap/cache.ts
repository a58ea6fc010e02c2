import { SingleFlight } from '@integrated-auth/protocols/concurrency'
import { checkOptions, positiveNumber } from '@integrated-auth/protocols/options'
import { LRUCache } from 'lru-cache'

export interface LdapCacheOptions {
  /** Default: 1 minute. */
  ttl?: number | undefined
  /** Default: 10,000 answers. One that is larger than a kilobyte counts as several. */
  max?: number | undefined
}

interface CachedAnswer {
  /** When the lookup began, by `performance.now()`. */
  askedAt: number
  json: string
}

/** Answers of the directory, "not found" included. They are kept as JSON, so no caller can change another's. */
export class AnswerCache {
  readonly #answers: LRUCache<string, CachedAnswer> | undefined
  readonly #loading = new SingleFlight<string>()

  constructor(where: string, options: LdapCacheOptions | false = {}) {
    if (options === false) return
    checkOptions(where, options, ['ttl', 'max'])
    this.#answers = new LRUCache({
      ttl: Math.ceil(positiveNumber(`${where}.ttl`, options.ttl, 60_000)),
      ttlResolution: 0,
      maxSize: Math.ceil(positiveNumber(`${where}.max`, options.max, 10_000)),
      sizeCalculation: ({ json }, key) => Math.ceil((json.length + key.length) / 1024),
    })
  }

  get<T>(key: string): { value?: T } | undefined {
    const answer = this.#answers?.get(key)
    return answer && JSON.parse(answer.json)
  }

  set(key: string, value: unknown, askedAt: number = performance.now()): string {
    const json = JSON.stringify({ value })
    if (askedAt >= (this.#answers?.peek(key)?.askedAt ?? 0)) this.#answers?.set(key, { askedAt, json })
    return json
  }

  /** Callers that ask at the same time share one `load`, unless it began over `maxAge` ago. A failure is not kept. */
  async fetch<T>(key: string, load: () => Promise<T | undefined>, maxAge = Infinity): Promise<T | undefined> {
    const askedAt = performance.now()
    const cached = this.#answers?.get(key)
    if (cached && askedAt - cached.askedAt < maxAge) return JSON.parse(cached.json).value
    return JSON.parse(await this.#loading.run(key, async () => this.set(key, await load(), askedAt), maxAge)).value
  }
}
