// What `child.send` does to a message under `serialization: 'advanced'`. It differs from `v8.serialize` in one way: an
// object with native state, such as a `KeyObject`, is written as its own properties and is not an error.
import { builtin } from '../core/builtin.js';

interface Writer {
  _writeHostObject(object: object): void;
}

interface Reader {
  _readHostObject(): unknown;
}

export function serialize(value: unknown): Buffer {
  const serializer = new (builtin('node:v8').DefaultSerializer)();
  const hooks = serializer as unknown as Writer;
  const writeView = hooks._writeHostObject.bind(hooks);
  hooks._writeHostObject = (object) => {
    const isView = ArrayBuffer.isView(object);
    serializer.writeUint32(Number(isView));
    if (isView) writeView(object);
    else serializer.writeValue({ ...object });
  };
  serializer.writeHeader();
  serializer.writeValue(value);
  return serializer.releaseBuffer();
}

/** Buffers in the result are views of `bytes`. */
export function deserialize(bytes: Uint8Array): unknown {
  const deserializer = new (builtin('node:v8').DefaultDeserializer)(bytes);
  const hooks = deserializer as unknown as Reader;
  const readView = hooks._readHostObject.bind(hooks);
  hooks._readHostObject = (): unknown => (deserializer.readUint32() ? readView() : deserializer.readValue());
  deserializer.readHeader();
  return deserializer.readValue();
}
