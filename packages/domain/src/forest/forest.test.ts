import { sidToBytes } from '@integrated-auth/protocols/sid'
import { describe, expect, it } from 'vitest'
import { forestEntries, forestTrustInfo, imitate, SID, trust } from './fixtures/imitated-forest.ts'
import { Forest } from './forest.ts'

const listOf = (realm = 'CORP.TEST', entries = forestEntries()) => new Forest(imitate(entries, realm)).domains()

describe('the list of domains', () => {
  it('has the whole forest, and each domain that we trust', async () => {
    expect((await listOf()).all.map(({ name, sid, kind, twoWay }) => [name, sid, kind, twoWay])).toEqual([
      ['CORP', SID.corp, 'own', true],
      ['EMEA', SID.emea, 'same forest', true],
      ['PARIS', SID.paris, 'same forest', true],
      ['VENDOR', SID.vendor, 'external trust', false],
      ['PARTNER', SID.partner, 'forest trust', true],
      ['LAB', SID.lab, 'forest trust', true],
    ])
  })

  it("has the root's forest trusts for an app in a child domain, and not its external ones", async () => {
    const { all } = await listOf('EMEA.CORP.TEST')
    expect(all.map(({ name }) => name)).toEqual(['EMEA', 'CORP', 'PARIS', 'PARTNER', 'LAB'])
  })

  it('does not call a domain unknown while the root, which may trust it, is down', async () => {
    const forest = new Forest(imitate(forestEntries(), 'EMEA.CORP.TEST', new Map([['CORP.TEST', new Error('down')]])))
    expect(await forest.find((list) => list.named('PARIS'))).toMatchObject({ sid: SID.paris })
    await expect(forest.find((list) => list.named('PARTNER'))).rejects.toThrow('down')
  })

  it.each([
    ['kim', 'CORP'],
    ['.\\kim', 'CORP'],
    [' partner\\kim', 'PARTNER'],
    ['partner.test./kim', 'PARTNER'],
    ['kim@Partner.Example', 'PARTNER'],
    ['kim@eu.partner.example', 'PARTNER'],
    ['kim@lab.partner.test', 'LAB'],
    ['kim@paris.emea.corp.test', 'PARIS'],
    ['PARTNER\\kim@corp.test', 'CORP'],
    ['kim@sold.partner.example', 'CORP'],
    ['kim@disabled.example', 'CORP'],
    ['kim@notpartner.example', 'CORP'],
    ['OFF\\kim', undefined],
    ['CLIENT\\kim', undefined],
  ])('takes %j for a name in %s', async (typed, name) => {
    expect((await listOf()).ofName(typed)?.name).toBe(name)
  })

  it('places SIDs and distinguished names', async () => {
    const list = await listOf()
    expect(list.ofSid(`${SID.lab}-1105`)?.name).toBe('LAB')
    expect(list.ofSid(`${SID.lab}5-1105`)).toBeUndefined()
    expect(list.ofDn('CN=Kim, dc=EMEA, dc=corp, dc=test')?.name).toBe('EMEA')
    expect(list.ofDn('CN=Kim\\,DC=emea,DC=corp,DC=test')?.name).toBe('CORP')
  })

  it('gives a trusted forest none of the SIDs and names that are taken', async () => {
    const claims = forestTrustInfo(
      [2, 0, sidToBytes(SID.corp), 'thief.test', 'THIEF'],
      [2, 0, sidToBytes('S-1-5-21-9-9-1'), 'emea.corp.test', 'EMEA2'],
      [2, 0, sidToBytes('S-1-5-21-9-9-2'), 'twin.test', 'CORP'],
    )
    const more = { trustAttributes: '8', 'msDS-TrustForestTrustInfo': claims }
    const entries = { ...forestEntries(), ...trust('corp.test', 'TWIN', 'twin.test', 'S-1-5-21-9-9-2', more) }
    const list = await listOf('CORP.TEST', entries)
    expect(list.all.filter(({ forest }) => forest === 'TWIN.TEST')).toMatchObject([{ name: 'TWIN.TEST' }])
  })

  it.each([
    ['PARTNER', SID.lab, true],
    ['PARTNER', SID.corp, false],
    ['PARTNER', SID.emea, false],
    ['PARTNER', SID.vendor, false],
    ['PARTNER', 'S-1-5-21-9-9-9', false],
    ['VENDOR', SID.vendor, true],
    ['VENDOR', SID.corp, false],
    ['EMEA', SID.corp, true],
    ['EMEA', 'S-1-5-32', false],
  ])('says whether %s may vouch for a group of %s: %s', async (name, sid, expected) => {
    const list = await listOf()
    expect(list.mayVouchFor(list.named(name)!, `${sid}-1105`)).toBe(expected)
  })
})
