// A process that sets up a secure channel when its parent says so, and reports how that went.
import { netlogon } from '../../../packages/domain/src/netlogon/index.ts'

const verifier = netlogon(JSON.parse(process.argv[2]!))
process.on('message', async () => process.send!(await verifier.check()))
process.send!('loaded')
