// Reads {keys, cases: [{entry, receipt}]}, all in base64, from standard input.
// Prints, for each case, the root that @transmute/cose verified, or its error.
import { json } from 'node:stream/consumers'
import cose from '@transmute/cose'

const bytes = (text) => Buffer.from(text, 'base64')
const { keys, cases } = await json(process.stdin)
const keySet = cose.cbor.decode(bytes(keys))

const resolve = (message) => {
  const kid = cose.cbor.decode(cose.cbor.decode(message).value[0]).get(cose.Protected.Kid)
  return cose.key.convertCoseKeyToJsonWebKey(keySet.find((key) => kid.equals(key.get(2))))
}
const verifier = cose.detached.verifier({ resolver: { resolve } })

const results = []
for (const { entry, receipt } of cases) {
  try {
    const leaf = await cose.receipt.leaf(bytes(entry))
    const root = await cose.receipt.inclusion.verify({ entry: leaf, receipt: bytes(receipt), verifier })
    results.push({ root: Buffer.from(root).toString('hex') })
  } catch (error) {
    results.push({ error: String(error) })
  }
}
console.log(JSON.stringify(results))
