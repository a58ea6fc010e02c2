import { expect, it } from 'vitest'
import { SocketIoConnections } from './socket-io.ts'

const LIMIT = 20_000

it('forgets the quietest connection past its limit, and never for the sake of strangers', () => {
  const connections = new SocketIoConnections()
  function open(sid: string, identity) {
    const response = { end() {} }
    connections.watchHandshake({ headers: {} }, response, { type: 'allow', identity, ended() {} })
    response.end(`0${JSON.stringify({ sid })}`)
  }
  const isKnown = (sid: string) => !(connections.openerOf(sid) instanceof Error)

  for (let n = 0; n < LIMIT; n++) open(`user-${n}`, { name: 'alice' })
  for (let n = 0; n <= LIMIT; n++) open(`stranger-${n}`, null)
  expect(['user-0', 'stranger-0', 'stranger-1'].map(isKnown)).toEqual([true, false, true])
  open('one more', { name: 'bob' })
  expect(['user-0', 'user-1', 'user-2', 'one more'].map(isKnown)).toEqual([true, false, true, true])
})
