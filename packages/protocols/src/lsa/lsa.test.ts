import { expect, it } from 'vitest'
import { expectOnlyAuthErrors, readHex } from '../ndr/fixtures/damage.ts'
import { decodeLookupNamesReply, decodeLookupSidsReply, SidType } from './index.ts'

// Samba's NDR library encoded both.
const names = readHex(new URL('fixtures/names-reply.hex', import.meta.url))
const sids = readHex(new URL('fixtures/sids-reply.hex', import.meta.url))

it('reads replies in which only some were found', () => {
  expect(decodeLookupNamesReply(names)).toEqual({
    status: 0,
    results: [undefined, { type: SidType.group, sid: 'S-1-5-21-1-2-3-1105' }],
  })
  expect(decodeLookupSidsReply(sids)).toEqual({
    status: 0,
    results: [{ type: SidType.alias, name: 'Verkäufer' }, undefined, { type: SidType.user, name: 'pat' }],
  })
})

it.each([
  ['730000c0', 0],
  ['8c0100c0', 0xc000_018c],
])('gives no results with the status %s', (bytes, status) => {
  const reply = Buffer.concat([names.subarray(0, -4), Buffer.from(bytes, 'hex')])
  expect(decodeLookupNamesReply(reply)).toEqual({ status, results: [] })
})

it('gives only our own errors for damaged bytes', () => {
  expectOnlyAuthErrors(names, decodeLookupNamesReply)
  expectOnlyAuthErrors(sids, decodeLookupSidsReply)
})
