// Packets of one size arrive at random at a point-to-point link: an M/D/1 queue, in ns-3.
// Each run prints the mean time from sending to receiving, which is near 1.5 ms at load 0.5.
//
//     c++ -O2 -std=c++17 models/ns3_link.cc -o ns3_link -lns3-core -lns3-network -lns3-point-to-point
//     mrip run --terminating --precision 0.01 --set load=0.5 -- ./ns3_link --RngRun={seed} --load={load}
#include <ns3/core-module.h>
#include <ns3/network-module.h>
#include <ns3/point-to-point-module.h>

#include <iostream>
#include <queue>

using namespace ns3;

namespace {

const uint32_t PAYLOAD = 998;  // with the link's two bytes of header, 1 ms at 8 Mbit/s
const uint16_t IPV4 = 0x800;

std::queue<Time> sent;
double total = 0;
long received = 0;

void Send(Ptr<NetDevice> device, Ptr<RandomVariableStream> gaps, long left) {
    sent.push(Simulator::Now());
    device->Send(Create<Packet>(PAYLOAD), device->GetBroadcast(), IPV4);
    if (left > 1) Simulator::Schedule(Seconds(gaps->GetValue()), Send, device, gaps, left - 1);
}

bool Receive(Ptr<NetDevice>, Ptr<const Packet>, uint16_t, const Address &) {
    total += 1000 * (Simulator::Now() - sent.front()).GetSeconds();
    sent.pop();
    received++;
    return true;
}

}  // namespace

int main(int argc, char *argv[]) {
    double load = 0.5;
    long packets = 5000;
    CommandLine command;
    command.AddValue("load", "the share of the time for which the link is busy", load);
    command.AddValue("packets", "the packets in one run", packets);
    command.Parse(argc, argv);  // which also reads --RngRun

    NodeContainer nodes;
    nodes.Create(2);
    PointToPointHelper link;
    link.SetDeviceAttribute("DataRate", StringValue("8Mbps"));
    link.SetQueue("ns3::DropTailQueue", "MaxSize", StringValue("1000000p"));
    NetDeviceContainer devices = link.Install(nodes);
    devices.Get(1)->SetReceiveCallback(MakeCallback(Receive));

    auto gaps = CreateObject<ExponentialRandomVariable>();
    gaps->SetAttribute("Mean", DoubleValue(0.001 / load));
    Simulator::ScheduleNow(Send, devices.Get(0), gaps, packets);
    Simulator::Run();
    Simulator::Destroy();
    std::cout << "Mean delay: " << total / received << " ms\n";
}
