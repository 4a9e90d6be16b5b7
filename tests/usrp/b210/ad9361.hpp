// The AD9361 transceiver, as far as its SPI registers set the master clock, the LOs and the gains.
// All frequencies are nominal, in Hz. Calibrations finish and synthesisers lock at once.
#pragma once

#include <cstdint>

class Ad9361 {
public:
    // Carries out one 24-bit SPI word, and returns the byte read.
    uint8_t transact(uint32_t word) {
        const int address = word >> 8 & 0x3ff;
        if (word & 0x800000) return registers_[address] = word & 0xff;
        switch (address) {
            case 0x00c: return 0x02;                            // temperature is valid
            case 0x016: return 0x00;                            // no calibration is under way
            case 0x017: return state();
            case 0x037: return 0x08;                            // product ID
            case 0x05e: return 0x80;                            // baseband PLL is locked
            case 0x1e6: return 0x01;                            // the calibrated baseband filter's resistor
            case 0x1eb: case 0x1ec: return 0x10;                // and its capacitors
            case 0x244: case 0x284: return 0x80;                // charge pumps are calibrated
            case 0x247: case 0x287: return 0x02;                // RX and TX synthesisers are locked
            default: return registers_[address];
        }
    }

    // The baseband PLL, divided down to the ADC clock and then by the receive filters. 0 until it is set.
    long double master_clock() const {
        const long double fraction = registers_[0x41] << 16 | registers_[0x42] << 8 | registers_[0x43];
        const long double adc_clock = 40e6L * (registers_[0x44] + fraction / 2088960) / (1 << (registers_[0x0a] & 7));
        const int filters = registers_[0x03];
        const int third_half_band = (filters >> 4 & 3) + 1;
        const int second_half_band = filters & 8 ? 2 : 1, first_half_band = filters & 4 ? 2 : 1;
        const int fir = (filters & 3) == 3 ? 4 : (filters & 3) == 2 ? 2 : 1;
        return adc_clock / (third_half_band * second_half_band * first_half_band * fir);
    }

    long double rx_lo() const { return synthesiser(0x231, registers_[0x05] & 0xf); }
    long double tx_lo() const { return synthesiser(0x271, registers_[0x05] >> 4); }

    // A B210 wires its channel 0 to the chip's second chain.
    double rx_gain_db(int channel) const { return registers_[channel ? 0x109 : 0x10c] & 0x7f; }
    double tx_gain_db(int channel) const {
        const uint8_t* attenuation = registers_ + (channel ? 0x73 : 0x75);  // in quarters of a decibel
        return 89.75 - (attenuation[0] | (attenuation[1] & 1) << 8) / 4.0;
    }

private:
    uint8_t state() const {
        const uint8_t sleep = 0x0, alert = 0x5, full_duplex = 0xa, request = registers_[0x14];
        return !request ? sleep : request & 0x20 ? full_duplex : alert;
    }

    long double synthesiser(int first_register, int divider) const {
        const uint8_t* word = registers_ + first_register;
        const long double whole = word[0] | (word[1] & 7) << 8, fraction = word[2] | word[3] << 8 | word[4] << 16;
        return 80e6L * (whole + fraction / 8388593) / (2 << divider);
    }

    uint8_t registers_[1024] = {};
};
