//! Turns replies into sends.

use std::mem;

use larder_io::Driver;

use super::Wire;
use crate::connection::Pool;
use crate::output::Output;
use crate::tls;

/// The most of a value that one turn lends. To the kernel, a loan takes no memory; sealed here, it
/// takes a buffer of its size until the client has read it.
const LOAN_TO_KERNEL: usize = 512 << 10;
const LOAN_TO_SEAL: usize = 128 << 10;

impl Wire {
    /// Whether a turn may add replies. A client that does not read holds little more than one turn's.
    #[inline]
    pub fn has_room(&self) -> bool {
        self.sending + self.queued() < Output::TURN / 2
    }

    /// The bytes that wait for the send in flight.
    #[inline]
    pub fn queued(&self) -> usize {
        self.unsent.len() + self.loan.as_ref().map_or(0, |loan| loan.range.len())
    }

    #[inline]
    pub fn longest_loan(&self) -> usize {
        match &self.tls {
            _ if self.loan.is_some() => 0,
            Some(tls) if !tls.is_offloaded() => LOAN_TO_SEAL,
            _ => LOAN_TO_KERNEL,
        }
    }

    /// Queues a turn's replies for [`flush`](Self::flush). Their loan is within
    /// [`Self::longest_loan`].
    #[inline]
    pub fn seal(&mut self, output: &mut Output, pool: &mut Pool) -> Result<(), tls::Error> {
        let (plaintext, loan) = output.take();
        let len = plaintext.len() + loan.as_ref().map_or(0, |loan| loan.range.len());
        if len == 0 || self.broken {
            return Ok(());
        }
        let unsent = pool.furnish(&mut self.unsent);
        match &mut self.tls {
            Some(tls) if tls.is_offloaded() => tls.count_sent(len)?,
            Some(tls) => {
                let Some(loan) = loan else { return tls.seal(plaintext, unsent) };
                // Room for the records' frames too, or doubling would outgrow the pool's buffers.
                unsent.reserve_exact(len + len / 256);
                return loan.within(plaintext).iter().try_for_each(|part| tls.seal(part, unsent));
            }
            None => {}
        }
        if let Some(mut loan) = loan {
            loan.at += unsent.len();
            self.loan = Some(loan);
        }
        match unsent.is_empty() {
            true => mem::swap(unsent, plaintext),
            false => unsent.append(plaintext),
        }
        Ok(())
    }

    /// Queues the last words, and close_notify or the alert that is due.
    pub fn seal_last(&mut self, output: &mut Output, pool: &mut Pool) {
        // With a key that is worn out, the alert is all that can be said.
        let _ = self.seal(output, pool);
        pool.reclaim(&mut self.partial);
        if let Some(mut tls) = self.tls.take_if(|tls| !tls.is_offloaded()).filter(|_| !self.broken)
        {
            tls.close(pool.furnish(&mut self.unsent));
        }
    }

    /// Sends what is queued, unless a send is in flight.
    #[inline]
    pub fn flush(&mut self, driver: &mut impl Driver) {
        let len = self.queued();
        if self.sending > 0 || len == 0 {
            return;
        }
        if let Some(tls) = self.tls.as_mut().filter(|tls| tls.is_offloaded())
            && driver.descriptor(self.socket).is_some_and(|socket| tls.before_send(socket).is_err())
        {
            driver.shutdown_write(self.socket);
            return self.sent(false);
        }
        let (buffer, loan) = (mem::take(&mut self.unsent), self.loan.take());
        self.broken = driver.send_with(self.socket, buffer, loan).is_err();
        self.sending = if self.broken { 0 } else { len };
    }

    #[inline]
    pub fn sent(&mut self, succeeded: bool) {
        self.sending = 0;
        if !succeeded {
            (self.broken, self.unsent, self.loan) = (true, Vec::new(), None);
        }
    }

    pub fn is_flushed(&self) -> bool {
        self.sending == 0 && self.queued() == 0
    }

    /// Ends our side of the stream, once all is flushed. False if that has to be tried again.
    pub fn shut(&mut self, driver: &mut impl Driver) -> bool {
        match self.tls.as_mut().zip(driver.descriptor(self.socket)) {
            // No shutdown follows, since the kernel would drop a record that it has sent in part.
            Some((tls, socket)) => self.broken || tls.send_last(socket),
            None => {
                driver.shutdown_write(self.socket);
                true
            }
        }
    }
}
