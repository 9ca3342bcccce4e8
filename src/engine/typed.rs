//! Batches whose answers are each read as their own type.

use serde::de::DeserializeOwned;

use crate::request::Request;
use crate::response::{QueryError, Response};

/// A tuple of up to twelve types that the answers of a batch are read as. See [`Engine::batch`](crate::Engine::batch).
pub trait Batch: sealed::Sealed {
    /// An array with one request for each type.
    type Requests: AsRef<[Request]>;
    /// A tuple with one result for each type.
    type Results;

    #[doc(hidden)]
    fn read(responses: &[Response]) -> Self::Results;
}

mod sealed {
    pub trait Sealed {}
}

macro_rules! tuples {
    ($($count:literal: $($ty:ident $index:tt)+;)+) => {$(
        impl<$($ty),+> sealed::Sealed for ($($ty,)+) {}

        impl<$($ty: DeserializeOwned),+> Batch for ($($ty,)+) {
            type Requests = [Request; $count];
            type Results = ($(Result<$ty, QueryError>,)+);

            fn read(responses: &[Response]) -> Self::Results {
                ($(responses[$index].data(),)+)
            }
        }
    )+};
}

tuples! {
    1: A 0;
    2: A 0 B 1;
    3: A 0 B 1 C 2;
    4: A 0 B 1 C 2 D 3;
    5: A 0 B 1 C 2 D 3 E 4;
    6: A 0 B 1 C 2 D 3 E 4 F 5;
    7: A 0 B 1 C 2 D 3 E 4 F 5 G 6;
    8: A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7;
    9: A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7 I 8;
    10: A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7 I 8 J 9;
    11: A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7 I 8 J 9 K 10;
    12: A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7 I 8 J 9 K 10 L 11;
}
