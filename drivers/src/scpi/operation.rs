//! Slow work, such as a sweep, whose end the event register reports.

use super::{EVENT_REGISTER, Scpi};
use crate::DriverError;

const OPERATION_COMPLETE: u8 = 1;

/// Work that has been started, and whose end has not been reported yet.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Operation {
    /// Its command is known to have arrived.
    Confirmed,
    /// Only the `*OPC` in its own message can show that.
    Unconfirmed,
}

impl Scpi {
    /// Sends a command that starts slow work, and `*OPC` to mark its end.
    pub(crate) async fn start_operation(
        &mut self,
        command: &str,
        with_receipt: bool,
    ) -> Result<(), DriverError> {
        // An earlier end must not pass for this one.
        self.operation = None;
        self.query(EVENT_REGISTER).await?;
        self.events = 0;
        let message = format!("{command};*OPC");
        if with_receipt {
            self.order(&message).await?;
            self.operation = Some(Operation::Confirmed);
        } else {
            self.command(&message).await?;
            self.operation = Some(Operation::Unconfirmed);
        }
        Ok(())
    }

    /// It says so only once.
    pub(crate) async fn has_operation_ended(&mut self) -> Result<bool, DriverError> {
        // Reading clears the register, so a wrong reply would lose the end, unless that is marked anew.
        let query = match self.operation {
            Some(Operation::Confirmed) => "*OPC;*ESR?",
            Some(Operation::Unconfirmed) => EVENT_REGISTER,
            None => return Ok(false),
        };
        let events = self.number(query).await? as u8 | std::mem::take(&mut self.events);
        if events & OPERATION_COMPLETE == 0 {
            return Ok(false);
        }
        // If the end was a wrong reply, this one waits for the true end.
        self.query("*OPC?").await?;
        self.operation = None;
        Ok(true)
    }
}
