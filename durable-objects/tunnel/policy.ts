/** What D1 says of a tunnel, as its object holds it. */
export interface Policy {
  /** A push never replaces a later version. */
  version: number;
  id: string;
  names: string[];
}
