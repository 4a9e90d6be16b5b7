// The USB controller's vendor requests: its version, its EEPROM, and loading the FPGA image.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>

class Fx3 {
public:
    explicit Fx3(int channels) : product_(channels) {}

    void write(uint8_t request, const uint8_t* data, int length) {
        if (request == FPGA_CONFIG) state_ = FPGA_READY;
        if (request == FPGA_START) state_ = CONFIGURING;
        if (request == FPGA_DATA) state_ = RUNNING;
        if (request == SET_FPGA_HASH) memcpy(&image_hash_, data, std::min(length, 4));
    }

    void read(uint8_t request, uint16_t index, uint8_t* data, int length) const {
        uint8_t answer[512] = {};
        const uint32_t eeprom_signature = 0xb2145943;
        if (request == GET_COMPAT) answer[0] = 8;
        if (request == GET_USB_VERSION) answer[0] = 3;
        if (request == GET_STATUS) answer[0] = state_;
        if (request == GET_FPGA_HASH) memcpy(answer, &image_hash_, 4);
        if (request == READ_EEPROM && index == 0) memcpy(answer, &eeprom_signature, 4);
        if (request == READ_EEPROM && index != 0) {
            answer[0] = 4;  // board revision
            answer[2] = product_;
            strcpy(reinterpret_cast<char*>(answer + 27), "EMULATED");  // serial number
        }
        memcpy(data, answer, std::min<size_t>(length, sizeof answer));
    }

private:
    enum Request {
        FPGA_START = 0x02, FPGA_DATA = 0x12, GET_COMPAT = 0x15, SET_FPGA_HASH = 0x1c, GET_FPGA_HASH = 0x1d,
        FPGA_CONFIG = 0x55, GET_USB_VERSION = 0x80, GET_STATUS = 0x83, READ_EEPROM = 0xbb,
    };
    enum State : uint8_t { FPGA_READY = 1, CONFIGURING = 2, RUNNING = 4, UNCONFIGURED = 5 };

    uint8_t product_;  // 1 is a B200, and 2 a B210
    State state_ = UNCONFIGURED;
    uint32_t image_hash_ = 0;
};
