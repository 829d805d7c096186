export interface Parcel<Head> {
  head: Head;
  body: Uint8Array;
}

export function pack(parcels: Parcel<object>[]): Uint8Array;
export function unpack<Head>(message: Uint8Array): Iterable<Parcel<Head>>;
