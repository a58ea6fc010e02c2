import { FILETIME_EPOCH, toFileTime } from '../filetime/index.ts'
import { formatName, formatPrincipal, type Principal } from '../kerberos/index.ts'
import { BufferType, invalidPac, type PacBuffer } from './buffers.ts'

/** MS-PAC 2.7: the name and time tie the PAC to one ticket, so that it cannot be moved into another. */
export function verifyClientInfo(info: Buffer | undefined, client: Principal, authTime: number): void {
  if (info === undefined || info.length < 10 || 10 + info.readUInt16LE(8) > info.length) {
    throw invalidPac('has no complete client information')
  }
  // A double holds a FILETIME to within two microseconds, and a ticket's time has whole seconds.
  const seconds = (info.readUInt32LE(4) * 2 ** 32 + info.readUInt32LE(0)) / 1e7 - FILETIME_EPOCH / 1000
  if (Math.floor(seconds + 1e-4) * 1000 !== authTime) throw invalidPac('was issued at another time than the ticket')
  const name = info.toString('utf16le', 10, 10 + info.readUInt16LE(8))
  if (!isNameOf(name, client)) {
    throw invalidPac(`was issued to ${JSON.stringify(name)}, but the ticket to ${formatPrincipal(client)}`)
  }
}

/** KDCs differ in whether they escape the name, add the realm and keep the letter case. */
function isNameOf(name: string, client: Principal): boolean {
  const plain = client.components.join('/')
  if (name === plain) return true
  const spellings = [plain, `${plain}@${client.realm}`, formatName(client.components), formatPrincipal(client)]
  return spellings.some((spelling) => spelling.toLowerCase() === name.toLowerCase())
}

export function clientInfoBuffer(name: string, authTime: number): PacBuffer {
  const data = Buffer.alloc(10 + 2 * name.length)
  data.writeBigUInt64LE(toFileTime(Math.floor(authTime / 1000) * 1000))
  data.writeUInt16LE(2 * name.length, 8)
  data.write(name, 10, 'utf16le')
  return { type: BufferType.clientInfo, data }
}
