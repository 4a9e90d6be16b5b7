// A libusb whose only device is an emulated B210. With LD_PRELOAD, the unmodified UHD driver runs on it in real time.
// As in the real library, transfers complete only on the thread that handles events.
#include <libusb-1.0/libusb.h>

#include <condition_variable>
#include <mutex>

#include "fpga.hpp"
#include "fx3.hpp"

namespace {

enum Endpoint { SAMPLES_OUT = 0x02, CONTROL_OUT = 0x04, SAMPLES_IN = 0x86, REPLIES_IN = 0x88 };

class Device {
public:
    Fpga fpga;
    const Bench& bench = fpga.board.bench;
    Fx3 controller{bench.channels};

    int submit(libusb_transfer* transfer) {
        std::lock_guard guard(lock_);
        const Seconds now = advance();
        if (has_struck("unplugged", now)) return LIBUSB_ERROR_NO_DEVICE;
        if (transfer->endpoint & LIBUSB_ENDPOINT_IN) {
            empty_[transfer->endpoint].push_back(transfer);
            return 0;
        }
        const auto* words = reinterpret_cast<uint32_t*>(transfer->buffer);
        const Packet packet{{words, words + transfer->length / 4}};
        if (transfer->endpoint == CONTROL_OUT) fpga.control(packet, now);
        complete(transfer, transfer->endpoint == SAMPLES_OUT ? fpga.transmit(packet, now) : now, transfer->length);
        wake_.notify_one();
        return 0;
    }

    int cancel(libusb_transfer* transfer) {
        std::lock_guard guard(lock_);
        auto& waiting = empty_[transfer->endpoint];
        const auto empty = std::find(waiting.begin(), waiting.end(), transfer);
        const auto due = std::find_if(due_.begin(), due_.end(), [&](auto& entry) { return entry.second == transfer; });
        if (empty != waiting.end()) waiting.erase(empty);
        else if (due != due_.end()) due_.erase(due);
        else return LIBUSB_ERROR_NOT_FOUND;
        complete(transfer, 0, 0, LIBUSB_TRANSFER_CANCELLED);
        return 0;
    }

    void handle_events() {
        std::vector<libusb_transfer*> finished;
        {
            std::unique_lock guard(lock_);
            if (due_.empty() || due_.begin()->first > true_now()) wake_.wait_for(guard, std::chrono::milliseconds(1));
            const Seconds now = advance();
            for (; !due_.empty() && due_.begin()->first <= now; due_.erase(due_.begin()))
                finished.push_back(due_.begin()->second);
        }
        for (libusb_transfer* transfer : finished) transfer->callback(transfer);
    }

private:
    // Runs the radio up to the present, which it returns, and fills the buffers that the host has offered so far.
    Seconds advance() {
        const Seconds now = true_now();
        fpga.advance(now);
        if (has_struck("stall", now) && !std::exchange(has_stalled_, true)) fpga.stop_receiving();
        for (const Packet& packet : fpga.receive(now, empty_[SAMPLES_IN].size())) {
            first_sample_ = std::min(first_sample_, now);
            if (!has_struck("mute", now)) fill(SAMPLES_IN, packet, now);
        }
        auto& replies = fpga.board.replies;
        while (!replies.empty() && replies.begin()->first <= now && !empty_[REPLIES_IN].empty())
            fill(REPLIES_IN, replies.extract(replies.begin()).mapped(), now);
        if (has_struck("unplugged", now))
            for (auto& [endpoint, waiting] : empty_)
                for (; !waiting.empty(); waiting.pop_front()) complete(waiting[0], now, 0, LIBUSB_TRANSFER_NO_DEVICE);
        return now;
    }

    bool has_struck(const char* fault, Seconds now) const {
        return bench.fault == fault && now >= first_sample_ + bench.fault_after;
    }

    void fill(Endpoint endpoint, const Packet& packet, Seconds now) {
        libusb_transfer* transfer = empty_[endpoint].front();
        empty_[endpoint].pop_front();
        const int length = std::min<int>(4 * packet.words.size(), transfer->length);
        memcpy(transfer->buffer, packet.words.data(), length);
        complete(transfer, now, length);
    }

    void complete(libusb_transfer* transfer, Seconds when, int length,
                  libusb_transfer_status status = LIBUSB_TRANSFER_COMPLETED) {
        transfer->actual_length = length, transfer->status = status;
        due_.emplace(when, transfer);
    }

    std::mutex lock_;
    std::condition_variable wake_;
    std::map<int, std::deque<libusb_transfer*>> empty_;  // buffers that wait for a packet, by endpoint
    std::multimap<Seconds, libusb_transfer*> due_;       // transfers, by when they complete
    Seconds first_sample_ = 1e30L;
    bool has_stalled_ = false;
};

// Never freed, since UHD's threads may outlive the destructors of static objects.
Device& device() {
    static Device* only = new Device;
    return *only;
}

template <typename Handle>
Handle* as() { return reinterpret_cast<Handle*>(&device()); }

}  // namespace

extern "C" {

int libusb_init(libusb_context** context) {
    if (context) *context = as<libusb_context>();
    return 0;
}

ssize_t libusb_get_device_list(libusb_context*, libusb_device*** list) {
    static libusb_device* devices[] = {as<libusb_device>(), nullptr};
    *list = devices;
    return 1;
}

int libusb_get_device_descriptor(libusb_device*, libusb_device_descriptor* descriptor) {
    *descriptor = {};
    descriptor->idVendor = 0x2500, descriptor->idProduct = 0x0020;
    descriptor->iManufacturer = 1, descriptor->iProduct = 2, descriptor->iSerialNumber = 3;
    return 0;
}

int libusb_get_string_descriptor_ascii(libusb_device_handle*, uint8_t index, unsigned char* text, int size) {
    const char* strings[] = {"", "Ettus Research LLC", "USRP B200", "EMULATED"};
    return snprintf(reinterpret_cast<char*>(text), size, "%s", strings[index % 4]);
}

int libusb_open(libusb_device*, libusb_device_handle** handle) {
    *handle = as<libusb_device_handle>();
    return device().bench.fault == "denied" ? LIBUSB_ERROR_ACCESS : 0;
}

int libusb_control_transfer(libusb_device_handle*, uint8_t type, uint8_t request, uint16_t, uint16_t index,
                            unsigned char* data, uint16_t length, unsigned) {
    if (type & LIBUSB_ENDPOINT_IN) device().controller.read(request, index, data, length);
    else device().controller.write(request, data, length);
    return length;
}

// UHD uses this only to drain an endpoint.
int libusb_bulk_transfer(libusb_device_handle*, unsigned char, unsigned char*, int, int* transferred, unsigned) {
    *transferred = 0;
    return LIBUSB_ERROR_TIMEOUT;
}

libusb_transfer* libusb_alloc_transfer(int) { return static_cast<libusb_transfer*>(calloc(1, sizeof(libusb_transfer))); }
void libusb_free_transfer(libusb_transfer* transfer) { free(transfer); }
int libusb_submit_transfer(libusb_transfer* transfer) { return device().submit(transfer); }
int libusb_cancel_transfer(libusb_transfer* transfer) { return device().cancel(transfer); }
int libusb_handle_events_timeout(libusb_context*, timeval*) { return device().handle_events(), 0; }

// These have nothing to do here.
void libusb_exit(libusb_context*) {}
void libusb_set_debug(libusb_context*, int) {}
int libusb_set_option(libusb_context*, libusb_option, ...) { return 0; }
void libusb_free_device_list(libusb_device**, int) {}
void libusb_unref_device(libusb_device*) {}
void libusb_close(libusb_device_handle*) {}
int libusb_claim_interface(libusb_device_handle*, int) { return 0; }
int libusb_release_interface(libusb_device_handle*, int) { return 0; }
int libusb_clear_halt(libusb_device_handle*, unsigned char) { return 0; }
int libusb_reset_device(libusb_device_handle*) { return 0; }
}
