import { AuthError } from '@integrated-auth/protocols/errors'
import { NdrWriter } from '@integrated-auth/protocols/ndr'
import { CredentialChain, computeCredential, computeSessionKey, Opnum } from '@integrated-auth/protocols/netlogon'
import { expect, test } from 'vitest'
import { confirmFlags, negotiate, type RpcCall } from './negotiation.ts'

// These are answers that Samba cannot be made to give. test/interop/netlogon-guards.test.ts has the rest.
const names = { server: 'dc', computer: 'WEB1' }
const ntHash = Buffer.alloc(16, 1)
const REQUESTED = 0x612fffff
const FEWER = REQUESTED - 1

function server({ echo = false, status = 0 }): RpcCall {
  let client: Buffer
  let ours: Buffer
  return async (opnum, stub, decode) => {
    if (opnum === Opnum.requestChallenge) {
      client = stub.subarray(-8)
      ours = echo ? client : Buffer.from('12345678')
      return decode(new NdrWriter().bytes(ours).u32(status).finish())
    }
    const credential = computeCredential(computeSessionKey(ntHash, client, ours), ours)
    return decode(new NdrWriter().bytes(credential).u32(REQUESTED).zeros(8).finish())
  }
}

test('a server that returns our own challenge proves nothing', async () => {
  await expect(negotiate(server({}), names, ntHash)).resolves.toMatchObject({ flags: REQUESTED })
  await expect(negotiate(server({ echo: true }), names, ntHash)).rejects.toThrow('did not prove')
})

test('a server whose Netlogon is still starting is unavailable, not misconfigured', async () => {
  const starting = server({ status: 0xc0000192 })
  await expect(negotiate(starting, names, ntHash)).rejects.toMatchObject({ code: 'ERR_DC_UNAVAILABLE' })
})

test('a server that does not answer to the name it was called by says so', async () => {
  await expect(negotiate(server({ status: 0xc0000122 }), names, ntHash)).rejects.toMatchObject({
    code: 'ERR_NETLOGON_PROTOCOL',
    remedy: expect.stringContaining('own host name'),
  })
})

function confirm({ received = REQUESTED, honest = true, status = 0, level2Error = undefined }) {
  const key = Buffer.alloc(16, 2)
  const theirs = new CredentialChain(key, Buffer.alloc(8))
  const call: RpcCall = async (_, stub, decode) => {
    const level = stub.readUInt32LE(stub.length - 4)
    if (level === 2 && level2Error) throw level2Error
    const { credential, expected } = theirs.next(stub.readUInt32LE(stub.length - 20))
    const reply = new NdrWriter().bytes(honest ? expected : credential).zeros(4)
    const flags = level === 1 ? FEWER : received
    return decode(reply.u32(level).u32(flags).u32(status).finish())
  }
  return confirmFlags(call, names, { key, chain: new CredentialChain(key, Buffer.alloc(8)), flags: FEWER })
}

test('a server that knows level 2 must have received the flags that we sent', async () => {
  await expect(confirm({})).resolves.toBeUndefined()
  await expect(confirm({ received: FEWER })).rejects.toMatchObject({ code: 'ERR_NETLOGON_DOWNGRADE' })
})

test('a wrong return authenticator is refused', async () => {
  await expect(confirm({ honest: false })).rejects.toMatchObject({ code: 'ERR_NETLOGON_INTEGRITY' })
})

test('flags that come with a failure status confirm nothing', async () => {
  await expect(confirm({ status: 0xc0000022 })).rejects.toMatchObject({ code: 'ERR_NETLOGON_CHANNEL' })
})

test('only an RPC fault excuses a server from level 2', async () => {
  const fault = new AuthError('ERR_NETLOGON_PROTOCOL', 'fault', { details: { fault: 0x1c000006 } })
  await expect(confirm({ level2Error: fault })).resolves.toBeUndefined()
  const altered = new AuthError('ERR_NETLOGON_INTEGRITY', 'altered')
  await expect(confirm({ level2Error: altered })).rejects.toBe(altered)
})
