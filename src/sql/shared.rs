//! One statement for many requests of one plan. The requests are the parents of the whole read:
//!
//! ```sql
//! select request.n, x.*
//! from (select n, a0 as p0, ($3)[a1:z1] as p1 from unnest($1, $2, …) with ordinality a(a0, a1, z1, n)) request
//! cross join lateral (<the read, with request.p0 in place of a parameter>) x
//! ```
//!
//! A value that is the same in all requests stays a plain parameter. The lists of all requests travel as
//! one array, of which each takes a slice.

use super::writer::{Writer, commas, nested, typed};
use super::{Bind, Outcome, Spread, Statement};
use crate::model::layout::Wire;

impl Writer<'_> {
    /// `read` was written by this writer, while it gathered the parameters that vary.
    pub fn shared(&mut self, read: Statement) -> Statement {
        self.resume(read.binds);
        let mut arrays = Vec::new();
        let mut names = Vec::new();
        let mut values = vec!["n".to_owned()];
        for (index, id) in self.varying.take().into_iter().flatten().enumerate() {
            let param = &self.plan().params[id];
            let mut value = format!("a{index}");
            names.push(value.clone());
            let all = self.bind(Bind::OfRequests(id, Spread::Values), param.wire, true);
            if param.array {
                names.push(format!("z{index}"));
                arrays.extend(
                    [Spread::Starts, Spread::Ends]
                        .map(|end| self.bind(Bind::OfRequests(id, end), Wire::Int4, true)),
                );
                value = format!("({all})[a{index}:z{index}]");
            } else {
                arrays.push(all);
            }
            values.push(format!("{} as p{index}", typed(value, param)));
        }
        // The subqueries hide the number of requests, so that one plan serves any number.
        let requests = match arrays.is_empty() {
            true => {
                format!("generate_series(1, (select {})) n", self.bind(Bind::RequestCount, Wire::Int8, false))
            }
            false => {
                let arrays = commas(arrays.iter().map(|array| format!("(select {array})")));
                format!("unnest({arrays}) with ordinality a({}, n)", names.join(", "))
            }
        };
        let requests = nested(&format!("select {}\nfrom {requests}\noffset 0", commas(values)));
        let each = nested(&format!("select *\nfrom {} x\noffset 0", nested(&read.text)));
        let request = self.request_alias();
        let text = format!("select {request}.n, x.*\nfrom {requests} {request}\ncross join lateral {each} x");
        Statement { is_shared: true, ..self.finish(text, read.targets, Outcome::Rows) }
    }
}
